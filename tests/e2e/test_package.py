"""The .deb and `cmake --install`, from the build under test. `./dev package --test` goes on to
install them in a clean root and from a fresh clone."""
import os
import subprocess

import pytest

from tests.e2e.harness import Mailmire, tool
from tests.e2e.harness.api import api_config
from tests.e2e.harness.requirements import BINARY, ROOT

pytestmark = pytest.mark.skipif(bool(os.environ.get("MAILMIRE_SANITIZE")),
                                reason="a sanitized build is not packaged")


class Packaged(Mailmire):
    def __init__(self, root, config):
        super().__init__(config)
        self.program = root / "usr/bin/mailmire"

    def command(self):
        return [self.program, *super().command()[1:]]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_package_is_whole_clean_and_starts_nothing(tmp_path):
    run(ROOT / "packaging/build", "--from", BINARY.parent, "--into", tmp_path)
    [package] = tmp_path.glob("*.deb")
    run(tool("lintian"), "--allow-root", "--fail-on=error,warning", package)

    root = tmp_path / "root"
    run("dpkg-deb", "--raw-extract", package, root)
    for path in ("usr/share/man/man8/mailmire.8.gz", "usr/share/man/man5/mailmire.yaml.5.gz",
                 "usr/share/bash-completion/completions/mailmire",
                 "usr/share/doc/mailmire/monitoring/alerts.yml",
                 "usr/share/mailmire/proto/mailmire/v1/policy.proto"):
        assert (root / path).is_file()
    [units] = root.glob("**/lib/systemd/system")
    assert sorted(unit.name for unit in units.iterdir()) == [
        "mailmire-api.service", "mailmire-milter.service", "mailmire.service", "mailmire.socket"]
    assert not list((root / "etc/mailmire").iterdir()), "an upgrade asks nothing about the settings"
    run(root / "usr/bin/mailmire", "check-config", "-c", root / "usr/share/mailmire/mailmire.yaml")
    with Packaged(root, {"grpc": api_config()}) as node:
        assert node.events("grpc_listening"), "the packaged program finds its gRPC module"
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert "postfix" not in depends and "redis-server" not in depends
    postinst = (root / "DEBIAN/postinst").read_text()
    assert "try-restart" in postinst and "=start" not in postinst and " start " not in postinst


def test_a_cmake_install_runs_and_completes_away_from_the_checkout(tmp_path):
    config = tmp_path / "etc/mailmire/mailmire.yaml"
    run("cmake", "--install", BINARY.parent, "--prefix", tmp_path)
    run(ROOT / "packaging/try-installed", tmp_path / "bin/mailmire")
    assert f"ExecStart={tmp_path}/bin/mailmire run --config {config}\n" in (
        tmp_path / "lib/systemd/system/mailmire.service").read_text()

    def complete(*words):
        return run("bash", "-c", '''source "$0"; COMP_WORDS=(mailmire "$@") COMP_CWORD=$#
                   _mailmire; echo "${COMPREPLY[@]}"''',
                   tmp_path / "share/bash-completion/completions/mailmire", *words).split()
    assert complete("doc") == ["doctor"]
    assert complete("setup", "--port", "25", "--ap") == ["--apply"]
    assert "revoke" in complete("token", "")

    config.write_text("# mine\n")
    run("cmake", "--install", BINARY.parent, "--prefix", tmp_path)
    assert config.read_text() == "# mine\n"
