"""`mailmire setup` on a real Postfix."""
import contextlib
import json
import os
import pty
import shlex
import signal
import subprocess

import pytest
import yaml

from tests.e2e.harness import Certificates, Client, Mailmire, free_port, is_listening, wait_for
from tests.e2e.harness.debian_postfix import POSTFIX_COMMANDS, DebianPostfix
from tests.e2e.harness.requirements import BINARY, ROOT
from tests.e2e.harness.systemd import systemd_tool

STRANGER = "127.6.0.1"


class Site:
    """A Postfix, and a mailmire with the configuration that the package ships."""

    def __init__(self, postfix):
        self.postfix, self.private_port = postfix, free_port()
        self.mailmire = Mailmire(environment=POSTFIX_COMMANDS)
        self.config_file, self.units = self.mailmire.config_file, self.mailmire.folder / "units"
        self.config_file.write_text(
            (ROOT / "packaging/mailmire.yaml").read_text() + yaml.safe_dump(
                {key: self.mailmire.config[key] for key in ("state_dir", "screen")}))
        self._pid_file = self.mailmire.folder / "pid"

    def setup_words(self):
        return ["setup", "--postfix-dir", self.postfix.config_dir, "--port", str(self.postfix.port),
                "--private-port", str(self.private_port), "--unit-dir", self.units]

    def setup(self, *arguments, **options):
        return self.mailmire.cli(*self.setup_words(), *arguments, **options)

    def serve_on(self, *services):
        """These master.cf entries replace the public one. PORT in them is the public port."""
        master, port = self.postfix.master_file, str(self.postfix.port)
        kept = [line for line in master.read_text().splitlines() if not line.startswith(port)]
        master.write_text("\n".join([*kept, *services, ""]).replace("PORT", port))
        os.utime(master, (0, 0))

    def doctor(self):
        return self.mailmire.cli("doctor", "--postfix-dir", self.postfix.config_dir, check=False)

    def config(self):
        return yaml.safe_load(self.config_file.read_text())

    def files(self):
        ours = [*self.mailmire.folder.glob("mailmire.yaml*"), *self.units.glob("*/*")]
        return self.postfix.files() | {file.name: file.read_bytes() for file in ours}

    def deliver(self):
        """From a stranger to the public port. Returns the greeting and the message."""
        wait_for(lambda: is_listening(self.postfix.port), "the public port")
        with Client(self.postfix.port, STRANGER) as client:
            greeting = client.reply().text
            client.command("EHLO client.example.net", 250)
            client.starttls(self.postfix.certificates.client_context())
            client.command("EHLO client.example.net", 250)
            message = self.postfix.wait_for_message(client.send_mail())
            assert "Relay access denied" in client.send_mail(to="x@example.com").text
        return greeting, message

    def stand_in_for_systemd(self, first=""):
        """A systemctl that really starts the proxy, on the socket that the drop-in names.

        first: shell code that runs before each request but `show`.
        """
        folder, activate = self.mailmire.folder, shlex.join(systemd_tool("systemd-socket-activate"))
        (folder / "systemctl").write_text(f"""#!/bin/bash
            status() {{ {BINARY} status --config {self.config_file} &>/dev/null; }}
            [[ $1 == show ]] && exec echo "argv[]=mailmire run --config {self.config_file} ;"
            {first}
            case $1 in
              enable)
                address=$(sed -n 's/^ListenStream=\\(..*\\)/\\1/p' {self.units}/*/listen.conf)
                {activate} -l $address {BINARY} run --config {self.config_file} &>>{folder}/log &
                echo $! >{self._pid_file}
                for _ in {{1..300}}; do
                  : 2>/dev/null </dev/tcp/${{address/:/\\/}}; status && break; sleep 0.1
                done ;;
              disable)
                [[ -e {self._pid_file} ]] && kill $(<{self._pid_file}) && rm {self._pid_file}
                while status; do sleep 0.1; done ;;
            esac""")
        (folder / "systemctl").chmod(0o755)
        self.mailmire.environment["PATH"] = f"{folder}:{POSTFIX_COMMANDS['PATH']}"

    def close(self):
        if self._pid_file.exists():
            os.kill(int(self._pid_file.read_text()), signal.SIGKILL)
        self.mailmire.close()


@pytest.fixture
def site(started):
    with contextlib.ExitStack() as stack:
        def make(postfix, running=True):
            started(postfix) if running else stack.callback(postfix.close)
            return stack.enter_context(contextlib.closing(Site(postfix)))
        yield make


def test_stock_postfix_is_shown_then_set_up_then_restored_each_twice(site):
    host = site(DebianPostfix())
    host.stand_in_for_systemd()
    before = host.files()
    shown = host.setup().stdout
    assert "+     -o smtpd_upstream_proxy_protocol=haproxy" in shown
    assert host.files() == before

    assert "no open relay" in host.setup("--apply").stdout
    applied = host.files()
    assert applied["master.cf.before-mailmire"] == before["master.cf"]
    assert host.config()["observe"] is True
    greeting, message = host.deliver()
    assert "Debian" not in greeting and f"[{STRANGER}]".encode() in message
    assert "Already set up" in host.setup("--apply").stdout
    assert host.files() == applied

    host.setup("--undo")
    assert host.files() == before
    assert "Debian" in host.deliver()[0]
    assert "Nothing to undo" in host.setup("--undo").stdout


def test_postscreens_lists_and_options_move_and_submission_stays(site, tmp_path):
    access = tmp_path / "access.cidr"
    access.write_text("127.7.0.1 permit\n127.7.0.0/24 reject\n")
    host = site(DebianPostfix(postscreen=True, main={
        "postscreen_access_list": f"permit_mynetworks, cidr:{access}, mysql:/etc/clients.cf",
        "postscreen_dnsbl_sites": "black.example=127.0.0.[2..11]*3, white.example*-2",
        "postscreen_dnsbl_threshold": "3", "postscreen_dnsbl_action": "enforce",
        "postscreen_denylist_action": "drop",
        "mynetworks": "127.0.0.1/32 [::ffff:127.0.0.1]/128 [::1]/128"}))
    before = host.files()
    said = host.setup("--apply").stdout
    assert "mysql:/etc/clients.cf in postscreen_access_list is not carried over" in said
    assert "NOT been started" in said and "postscreen is turned off" in said
    config = host.config()
    assert config["screen"]["dns_lists"] == ["black.example=127.0.0.[2..11]*3", "white.example*-2"]
    assert config["screen"]["thresholds"] == {"trap": 3} and config["screen"]["resolvers"]
    assert config["lists"]["allow"]["clients"] == ["127.0.0.1", "::1", {"file": str(access)}]

    host.mailmire.start()
    host.deliver()
    with Client(host.postfix.port, "127.7.0.2") as client:
        assert "SIZE 123456" in client.hello().lines
    host.mailmire.wait_for_event(client="127.7.0.2", rule="deny.clients")
    with Client(host.postfix.submission_port) as client:
        assert "Debian" in client.reply().text

    refused = host.setup("--undo", check=False)
    assert refused.returncode == 1 and "stop it" in refused.stderr
    host.mailmire.stop()
    host.setup("--undo")
    assert host.files() == before
    wait_for(lambda: is_listening(host.postfix.port), "postscreen")


def test_a_failed_check_rolls_everything_back(site):
    host = site(DebianPostfix(main={"mynetworks": "127.0.0.1 203.0.113.0/24"}))
    before = host.files()
    done = host.setup("--apply", check=False)
    assert done.returncode == 1 and "OPEN RELAY" in done.stdout and "as it was" in done.stderr
    assert host.files() == before
    assert "Debian" in host.deliver()[0]


@pytest.mark.parametrize("failing", ["enable", "*"])
def test_a_service_that_will_not_start_gives_the_port_back(site, failing):
    host = site(DebianPostfix())
    host.stand_in_for_systemd(f'[[ $1 == {failing} ]] && echo "Job failed" >&2 && exit 1')
    before = host.files()
    done = host.setup("--apply", check=False)
    assert done.returncode == 1 and "Job failed" in done.stderr
    assert host.files() == before
    assert "Debian" in host.deliver()[0]


def test_a_login_that_drops_half_way_does_not_leave_the_port_closed(site, tmp_path):
    host = site(DebianPostfix())
    host.stand_in_for_systemd(f"""
        grep SigBlk /proc/self/status >{tmp_path}/mask
        for _ in {{1..600}}; do [[ -e {tmp_path}/dropped ]] && break; sleep 0.05; done
        [[ $1 == enable ]] && exit 1""")
    before = host.files()
    login, terminal = pty.openpty()
    with subprocess.Popen([BINARY, *host.setup_words(), "--apply", "--config", host.config_file],
                          stdout=terminal, stderr=terminal, start_new_session=True,
                          env=os.environ | host.mailmire.environment) as setup:
        os.close(terminal)
        wait_for((tmp_path / "mask").exists, "Postfix to give up the port")
        os.close(login)
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            os.killpg(setup.pid, number)
        (tmp_path / "dropped").touch()
    assert host.files() == before
    assert "Debian" in host.deliver()[0]
    assert int((tmp_path / "mask").read_text().split()[1], 16) == 0


def test_a_proxy_on_trial_must_be_stopped_before_postfix_gives_up_the_port(site):
    host = site(DebianPostfix())
    host.mailmire.configure({})
    host.mailmire.start()
    before = host.files()
    done = host.setup("--apply", check=False)
    assert done.returncode == 1 and "already running" in done.stderr
    assert host.files() == before


SMTPD = " inet n - y - - smtpd"


@pytest.mark.parametrize("services", [("PORT", "127.0.0.1:PORT"), ("PORT", "PORT")])
def test_services_whose_addresses_overlap_are_refused(site, services):
    host = site(DebianPostfix({"inet_interfaces": "all"}), running=False)
    host.serve_on(*(name + SMTPD for name in services))
    done = host.setup(check=False)
    assert done.returncode == 2 and "overlap" in done.stderr


@pytest.mark.parametrize("services, listen", [
    (["PORT"], ["[::]"]), (["0.0.0.0:PORT", "[::]:PORT"], ["0.0.0.0", "[::]"])])
def test_the_ipv6_wildcard_takes_ipv4_unless_that_has_its_own_service(site, services, listen):
    host = site(DebianPostfix({"inet_interfaces": "all"}), running=False)
    host.stand_in_for_systemd()
    host.serve_on(*(name + SMTPD for name in services))
    host.setup("--apply", "--offline")
    assert [one["address"].rpartition(":")[0] for one in host.config()["listen"]] == listen
    assert (b"BindIPv6Only=ipv6-only" in host.files()["listen.conf"]) == (len(listen) == 2)


@pytest.mark.parametrize("option, main", [
    ("smtpd_proxy_filter=127.0.0.1:{}", {}), ("content_filter=scan:[127.0.0.1]:{}", {}),
    ("syslog_name=mx", {"smtpd_recipient_restrictions": "check_policy_service inet:localhost:{}"})])
def test_the_port_of_a_filter_that_is_not_running_is_left_to_it(site, option, main):
    port = free_port()
    host = site(DebianPostfix({name: value.format(port) for name, value in main.items()}),
                running=False)
    host.private_port = port
    host.serve_on("PORT" + SMTPD, "# a comment within the entry", f"\t-o {option.format(port)}")
    host.setup("--apply", "--offline")
    assert host.config()["backend"]["address"] != f"127.0.0.1:{port}"
    assert option.format(port) in host.postfix.run("postconf", "-M")


def test_a_second_name_or_certificate_that_would_be_lost_is_noted(site):
    host = site(DebianPostfix({"smtpd_tls_eccert_file": "/etc/ssl/ecdsa.pem"}), running=False)
    host.serve_on("PORT" + SMTPD, f"127.0.0.2:PORT{SMTPD} -o myhostname=mx.example.com"
                  " -o smtpd_tls_cert_file=/etc/ssl/example.com.pem")
    said = host.setup().stdout
    assert "several certificates" in said
    assert "different myhostname" in said and "different smtpd_tls_cert_file" in said
    assert "different smtpd_tls_eccert_file" not in said


def test_a_table_that_only_postfix_can_read_is_noted_and_stops_nothing(site, tmp_path):
    (tmp_path / "named").write_text("192.0.2.1 OK\n192.0.2.2 office\n")
    (tmp_path / "usual").write_text("192.0.2.3 OK\n")
    tables = " ".join(f"hash:{tmp_path / name}" for name in ("named", "usual", "only-its-db"))
    host = site(DebianPostfix({"mynetworks": tables}), running=False)
    said = host.setup("--apply", "--offline").stdout
    assert said.count("in mynetworks is not carried over") == 2 and '"office"' in said
    assert host.config()["lists"]["allow"]["clients"] == [{"file": str(tmp_path / "usual")}]


def test_undo_keeps_what_was_edited_since(site):
    host = site(DebianPostfix(), running=False)
    assert "Postfix is not running" in host.setup("--apply", check=False).stderr
    master = host.postfix.master_file.read_text()
    host.setup("--apply", "--offline")
    added = "127.0.0.1:10099 inet n - y - - smtpd\n"
    host.postfix.master_file.write_text(host.postfix.master_file.read_text() + added)
    host.config_file.write_text(host.config_file.read_text().replace(
        "handover: proxy", "handover: proxy\n  tls: never"))

    host.setup("--undo", "--offline")
    assert host.postfix.master_file.read_text() == master + added
    assert b"tls: never" in host.files()["mailmire.yaml.before-undo"]


@pytest.mark.parametrize("main, listen", [
    ({"inet_interfaces": "all", "inet_protocols": "ipv4"}, ["0.0.0.0:25"]),
    ({"inet_interfaces": "loopback-only", "inet_protocols": "ipv4"}, ["127.0.0.1:25"]),
])
def test_the_service_named_smtp_keeps_the_interfaces_that_it_had(site, main, listen):
    host = site(DebianPostfix(main), running=False)
    master = host.postfix.master_file
    master.write_text(master.read_text().replace(f"\n{host.postfix.port} ", "\nsmtp "))
    os.utime(master, (0, 0))
    host.config_file.unlink()
    host.mailmire.cli("setup", "--postfix-dir", host.postfix.config_dir, "--unit-dir", host.units,
                      "--apply", "--offline")
    assert [listener["address"] for listener in host.config()["listen"]] == listen
    assert "\n#before-mailmire# smtp      inet" in master.read_text()
    assert "\nsmtp      unix" in master.read_text()


@pytest.mark.parametrize("main, arguments, advice", [
    ({"smtpd_upstream_proxy_protocol": "haproxy"}, [], "--proxy-from"),
    ({"smtpd_tls_req_ccert": "yes"}, [], "--milter"),
    ({"smtpd_tls_wrappermode": "Yes"}, [], "--milter"),
    ({}, ["--undo"], "not both"),
    ({}, ["--proxy-from", "balancer"], "not an address"),
])
def test_what_cannot_be_set_up_is_refused_with_advice(site, main, arguments, advice):
    host = site(DebianPostfix(main), running=False)
    before = host.files()
    done = host.setup("--apply", *arguments, check=False)
    assert done.returncode == 2 and advice in done.stderr
    assert host.files() == before


def test_the_milter_is_added_before_others_and_mail_flows_without_it(site):
    other = f"{{ inet:127.0.0.1:{free_port()}, default_action=accept }}"
    host = site(DebianPostfix({"smtpd_milters": other}))
    before = host.files()
    host.setup("--milter", "--apply")
    assert host.postfix.run("postconf", "-h", "smtpd_milters").strip() == (
        f"{{ inet:127.0.0.1:{host.private_port}, default_action=accept }}, {other}")
    assert "Debian" in host.deliver()[0]
    assert "undo" in host.setup("--apply", check=False).stderr

    assert "the milter is not running" in host.doctor().stdout
    host.mailmire._subcommand = "milter"
    host.mailmire.start()
    host.deliver()
    assert host.doctor().returncode == 0
    assert "Reloaded the milter" in host.mailmire.cli("reload").stdout
    wait_for(lambda: json.loads(host.mailmire.cli("report", "--json").stdout)["passed"])

    host.setup("--undo")
    assert host.files() == before


def test_the_milter_leaves_postscreen_on_with_its_dns_lists(site):
    host = site(DebianPostfix({"postscreen_dnsbl_sites": "black.example",
                               "postscreen_dnsbl_action": "enforce"}, postscreen=True),
                running=False)
    master = host.postfix.master_file.read_text()
    said = host.setup("--milter", "--apply", "--offline").stdout
    assert "postscreen stays on" in said and "turned off" not in said
    assert not host.config()["screen"].keys() & {"dns_lists", "thresholds"}
    assert host.postfix.master_file.read_text() == master


def test_local_mail_keeps_its_old_milters(site):
    other = "inet:127.0.0.1:12301"
    host = site(DebianPostfix({"smtpd_milters": other, "non_smtpd_milters": "$smtpd_milters"}),
                running=False)
    before = host.files()
    assert "no longer follows" in host.setup("--milter", "--apply", "--offline").stdout
    assert host.postfix.run("postconf", "-hx", "non_smtpd_milters").strip() == other
    assert "non_smtpd_milters" not in host.doctor().stdout

    applied = host.postfix.main_file.read_text()
    host.postfix.main_file.write_text(applied + "non_smtpd_milters = $smtpd_milters\n")
    assert f"FAULT    milter       inet:127.0.0.1:{host.private_port} is in non_smtpd_milters" in (
        host.doctor().stdout)
    host.postfix.main_file.write_text(applied)
    host.setup("--undo", "--offline")
    assert host.files() == before


@pytest.mark.parametrize("main, denies", [({}, False),
                                          ({"postscreen_blacklist_action": "enforce"}, True)])
def test_reject_rows_move_only_if_postscreen_acts_on_them(site, tmp_path, main, denies):
    access = tmp_path / "access.cidr"
    access.write_text("127.7.0.1 permit\n127.7.0.0/24 reject\n")
    host = site(DebianPostfix(main | {"postscreen_access_list": f"cidr:{access}"}, postscreen=True),
                running=False)
    said = host.setup("--apply", "--offline").stdout
    lists = host.config()["lists"]
    assert {"file": str(access)} in lists["allow"]["clients"]
    assert lists.get("deny") == ({"clients": [{"file": str(access)}]} if denies else None)
    assert (f'add "- file: {access}" to lists.deny.clients' in said) != denies


@pytest.fixture
def pem(tmp_path):
    """A folder with one chain cut up in several ways, and a self-signed certificate."""
    made = Certificates(tmp_path)
    leaf, end, issuer = made.chain.read_text().partition("-----END CERTIFICATE-----\n")
    (tmp_path / "leaf.pem").write_text(leaf + end)
    (tmp_path / "issuer.pem").write_text(issuer)
    (tmp_path / "both.pem").write_text(made.key.read_text() + leaf + end)
    subprocess.run(["openssl", "req", "-x509", "-key", made.key, "-subj", "/CN=mx.example.org",
                    "-out", tmp_path / "snakeoil.pem"], check=True)
    return tmp_path


def serving(site, folder, certificate, **settings):
    """A stopped site with these smtpd_tls_* settings, whose files are in the folder."""
    postfix = DebianPostfix()
    with postfix.main_file.open("a") as main:
        for name, files in ({"cert_file": certificate, "key_file": "key.pem"} | settings).items():
            print(f"smtpd_tls_{name} =", *(folder / file for file in files.split()), file=main)
    os.utime(postfix.main_file, (0, 0))
    return site(postfix, running=False)


@pytest.mark.parametrize("setting, files", [
    ("CAfile", "issuer.pem"), ("CApath", "."),
    ("chain_files", "key.pem leaf.pem issuer.pem"), ("chain_files", "both.pem issuer.pem")])
def test_a_chain_that_postfix_completes_from_elsewhere_is_refused(site, pem, setting, files):
    host = serving(site, pem, "leaf.pem", **{setting: files})
    before = host.files()
    done = host.setup("--apply", "--offline", check=False)
    assert done.returncode == 2 and f"from smtpd_tls_{setting}" in done.stderr
    assert "> fullchain.pem" in done.stderr and host.files() == before


@pytest.mark.parametrize("certificate, settings", [
    ("snakeoil.pem", {"CApath": "."}), ("chain.pem", {"CAfile": "root.pem"}), ("leaf.pem", {}),
    ("chain.pem", {"chain_files": "key.pem chain.pem root.pem"})])
def test_a_certificate_that_loses_no_issuer_is_carried_over(site, pem, certificate, settings):
    host = serving(site, pem, certificate, **settings)
    host.setup("--apply", "--offline")
    assert host.config()["tls"] == {"certificate": str(pem / certificate),
                                    "key": str(pem / "key.pem")}
    assert ("lacks its issuer" in host.doctor().stdout) == (certificate == "leaf.pem")


def test_a_full_chain_of_mailmires_own_lifts_the_refusal(site, pem):
    host = serving(site, pem, "leaf.pem", CAfile="issuer.pem")
    own = {"certificate": str(pem / "chain.pem"), "key": str(pem / "key.pem")}
    host.config_file.write_text(host.config_file.read_text() + yaml.safe_dump({"tls": own}))
    host.setup("--apply", "--offline")
    assert host.config()["tls"] == own


@pytest.mark.parametrize("main, lowest", [
    ({"smtpd_tls_protocols": ">=TLSv1.2"}, 1.2),
    ({"smtpd_tls_protocols": "!TLSv1, !TLSv1.1", "smtpd_tls_mandatory_protocols": "TLSv1.3"}, 1.2),
    ({"smtpd_tls_security_level": "", "smtpd_use_tls": "Yes", "smtpd_tls_protocols": "TLSv1.2"},
     1.2),
    ({"smtpd_tls_security_level": "encrypt", "smtpd_tls_mandatory_protocols": ">=TLSv1.3"}, 1.3)])
def test_the_lowest_tls_version_is_carried_over(site, main, lowest):
    host = site(DebianPostfix(main), running=False)
    host.setup("--apply", "--offline")
    assert host.config()["tls"]["min_version"] == lowest
