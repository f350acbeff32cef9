"""The units, checked offline, and the program's side of what they ask for."""
import contextlib
import itertools
import re
import shutil
import socket
import subprocess
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.e2e.harness import Certificates, Mailmire, is_listening, need_root, wait_for
from tests.e2e.harness.requirements import BINARY, ROOT
from tests.e2e.harness.systemd import ActivatedMailmire, systemd_tool

SERVICES = ["mailmire.service", "mailmire-milter.service", "mailmire-api.service"]


def analyze(*arguments):
    return subprocess.run([*systemd_tool("systemd-analyze"), *arguments], text=True, timeout=60,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def test_systemd_finds_nothing_wrong_with_the_units(tmp_path):
    for name in [*SERVICES, "mailmire.socket"]:
        text = (ROOT / "systemd" / name).read_text()
        (tmp_path / name).write_text(text.replace("/usr/bin/mailmire", str(BINARY)))
    units = sorted(tmp_path.iterdir())
    (tmp_path / "sysinit.target").write_text("[Unit]\nDefaultDependencies=no\n")
    done = analyze("verify", "--man=no", *units)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("unit", SERVICES)
def test_a_service_has_an_exposure_of_two_at_most(unit):
    said = analyze("security", "--offline=true", ROOT / "systemd" / unit).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", said)[1]) <= 2.0


def test_every_service_has_the_same_sandbox():
    texts = [(ROOT / "systemd" / unit).read_text() for unit in SERVICES]
    assert len({re.search(r"(?s)User=.*SystemCallErrorNumber=\w+", text)[0] for text in texts}) == 1


class SocketActivated(Mailmire):
    def is_ready(self):
        return is_listening(self.port) and super().is_ready()  # the first client starts it


def test_it_takes_systemds_socket_and_tells_it_of_start_life_and_stop(started, postfix, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        server = SocketActivated({"backend": postfix.backend()})
        server._wrapper = [
            *systemd_tool("systemd-socket-activate"), f"--listen=127.0.0.1:{server.port}",
            f"--setenv=NOTIFY_SOCKET={tmp_path / 'notify'}", "--setenv=WATCHDOG_USEC=1500000"]
        started(server)
        assert manager.recv(100) == b"READY=1"
        assert manager.recv(100) == b"WATCHDOG=1"
        with server.connect() as client:
            client.hello()
            postfix.wait_for_message(client.send_mail())
        server.process.terminate()
        wait_for(lambda: manager.recv(100) == b"STOPPING=1")


def test_restarts_under_load_refuse_no_connection_and_lose_no_message(started, postfix):
    server = started(ActivatedMailmire({"backend": postfix.backend()}))
    run, accepted, finished = uuid.uuid4().hex, [], threading.Event()

    def send(worker):
        for number in itertools.takewhile(lambda _: not finished.is_set(), range(2000)):
            mark = f"{run}-{worker}-{number}-end"
            # A refused connection raises here. One that is told 421, or closed, is a retry.
            with server.connect() as client, contextlib.suppress(ConnectionError):
                if client.reply().code == 220 and client.command("EHLO load.example").code == 250:
                    if client.send_mail(f"Subject: load\r\n\r\n{mark}").code == 250:
                        accepted.append(mark)

    with ThreadPoolExecutor(3) as pool:
        senders = [pool.submit(send, worker) for worker in range(3)]
        try:
            for restart in (True, True, True, False):
                enough = len(accepted) + 10
                wait_for(lambda: len(accepted) >= enough, "mail to flow")
                if restart:
                    assert server.stop() == 0
                    server.start()
        finally:
            finished.set()
        for sender in senders:
            sender.result()

    def delivered():
        return {message.split()[-1].decode() for message in postfix.messages(run)}
    wait_for(lambda: delivered() >= set(accepted), "every accepted message")
    assert delivered() == set(accepted)


def test_an_unprivileged_service_serves_a_root_only_key_and_its_renewal(started, postfix):
    need_root("to own a key that the service cannot read")
    server = Mailmire({"backend": postfix.backend()})
    secret, copies = server.folder / "secret", server.folder / "copies"
    server.configure({"tls": Certificates(secret).config})
    secret.chmod(0o700)
    server.state_dir.mkdir()
    shutil.chown(server.state_dir, "nobody")
    server.environment["MAILMIRE_KEY_COPIES"] = str(copies)
    program = shutil.copy(BINARY, server.folder)
    as_service = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
    server.command = lambda: [*as_service, program, "run", "--config", server.config_file]
    server.is_ready = lambda: server.events("ready")

    server.cli("copy-keys", "--group", "nogroup")
    started(server)
    assert {(file.owner(), file.stat().st_mode & 0o777) for file in copies.iterdir()} == {
        ("root", 0o640)}
    renewed = Certificates(secret)
    server.cli("reload")
    with server.connect() as client:
        client.hello()
        client.starttls(renewed.client_context())
