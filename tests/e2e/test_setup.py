"""`mailmire setup` on a real Postfix: the change, its check, and the way back."""
import json
import os
import pty
import re
import signal
import subprocess

import pytest

from tests.e2e.harness import Client, free_port, is_listening, wait_for
from tests.e2e.harness.debian_postfix import DebianPostfix
from tests.e2e.harness.mail_host import SMTPD, STRANGER
from tests.e2e.harness.mail_host import site_fixture  # noqa: F401
from tests.e2e.harness.requirements import BINARY, ROOT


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
    assert host.config()["observe"] is True and host.config()["relay"] == "transparent"
    assert applied["main.cf"] == before["main.cf"]
    greeting, message = host.deliver()
    assert "Debian" in greeting and f"[{STRANGER}]".encode() in message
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
    assert config["screen"]["thresholds"] == {"dns_lists": 3} and config["screen"]["resolvers"]
    assert config["lists"]["allow"]["clients"] == ["127.0.0.1", "::1", {"file": str(access)}]
    assert config["enforce"] == ["dns_lists", "deny"]

    host.mailmire.start()
    host.deliver()
    with Client(host.postfix.port, "127.7.0.1") as client:
        assert "SIZE 123456" in client.hello().lines
    with Client(host.postfix.port, "127.7.0.2") as client:
        client.reply()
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
    ({"smtpd_tls_req_ccert": "yes"}, ["--inspect"], "--milter"),
    ({"smtpd_tls_ask_ccert": "yes"}, ["--inspect"], "certificate would not reach Postfix"),
    ({"smtpd_sasl_exceptions_networks": "$mynetworks"}, ["--inspect"], "exceptions_networks is"),
    ({"smtpd_authorized_xclient_hosts": "192.0.2.1"}, ["--inspect"], "would refuse XCLIENT"),
    ({"tls_server_sni_maps": "mysql:/etc/sni.cf"}, ["--inspect"], "cannot list the names"),
    ({}, ["--submission"], "no service on port 587 or 465"),
    ({}, ["--milter", "--inspect"], "not both"),
    ({"master_service_disable": "inet"}, [], "master_service_disable turns it off"),
    ({"inet_protocols": ""}, [], "inet_protocols is empty"),
    ({"inet_protocols": ""}, ["--milter"], "inet_protocols is empty"),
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
        f"{{ inet:127.0.0.1:{host.private_port}, default_action=accept, protocol=6 }}, {other}")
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


def test_the_readmes_steps_end_with_a_transparent_mailmire_that_traps_a_bot(site):
    host = site(DebianPostfix(), config={"screen": {"greet_wait": "200ms"}})
    host.stand_in_for_systemd()
    readme = (ROOT / "README.md").read_text()
    steps = [line.split() for line in re.findall(r"(?m)^sudo mailmire ([^#\n]+)", readme)]
    assert ["setup", "--apply"] in steps and "`observe: false`" in readme

    def bot():
        """Talks before the greeting, and claims the server's own name."""
        client = Client(host.postfix.port, "127.8.0.1")
        client.send("EHLO mx.example.org\r\n")
        client.reply()
        return client

    for command, *arguments in steps:
        host.setup(*arguments) if command == "setup" else host.mailmire.cli(command, *arguments)
    assert [line for line in host.systemctl_requests() if line != "daemon-reload"] == [
        "enable --now mailmire.socket mailmire.service"]
    doctor = host.doctor().stdout
    assert "Postfix asks inet:" in doctor and not re.search("FAULT +(?!open-files)", doctor)
    with bot() as client:
        assert client.reply().code == 250
        host.postfix.wait_for_message(client.send_mail())
    wait_for(lambda: "127.8.0.1" in host.mailmire.cli("report").stdout, host.mailmire.describe)

    host.edit(host.config_file, "\nobserve: true", "\nobserve: false")
    host.mailmire.cli("reload")
    reached = host.postfix.log().count("[127.8.0.1]")
    with bot():
        wait_for(lambda: "127.8.0.1" in host.mailmire.cli("sessions", "--state", "trapped").stdout,
                 host.mailmire.describe)
        greeting, _ = host.deliver()
    assert "Debian" in greeting and host.postfix.log().count("[127.8.0.1]") == reached
    # Only the milter can have seen this sender, since the TLS was with Postfix.
    host.mailmire.wait_for_event("connection", client=STRANGER, sender="sender@example.net")


def test_a_private_listener_that_postfix_would_disable_is_refused(site):
    postfix = DebianPostfix()
    host = site(postfix, running=False)
    host.edit(postfix.main_file, "biff = no", f"master_service_disable = !{postfix.port}/inet inet")
    done = host.setup(check=False)
    assert done.returncode == 2 and f"!127.0.0.1:{host.private_port}/inet" in done.stderr


def test_undo_also_stops_the_api_that_ran_beside_the_milter(site):
    host = site(DebianPostfix(), running=False)
    host.stand_in_for_systemd()
    host.setup("--milter", "--apply", "--offline")
    host.setup("--undo")
    assert "disable --now mailmire-milter.service mailmire-api.service" in host.systemctl_requests()


def test_every_sample_can_be_uncommented_after_setup(site, tmp_path):
    host = site(DebianPostfix({"smtpd_client_connection_count_limit": "200"}), running=False)
    host.setup("--apply", "--offline", "--dns-lists", "--inspect")
    text = host.config_file.read_text()
    samples = re.findall(r"(?m)^#\w+:.*\n(?:#  .*\n)*", text)
    assert {sample[1:].partition(":")[0] for sample in samples} >= {
        "hostname", "limits", "listen", "lists", "screen", "tls"}
    for sample in samples:
        text = text.replace(sample, re.sub(r"(?m)^#", "", sample))
    (tmp_path / "list").write_text("198.51.100.7\n")
    text = re.sub(r"file: /etc/mailmire/[\w.]+", f"file: {tmp_path / 'list'}", text)
    text = re.sub(r"/etc/letsencrypt/\S+chain.pem", str(host.postfix.certificates.chain), text)
    text = re.sub(r"/etc/letsencrypt/\S+key.pem", str(host.postfix.certificates.key), text)
    host.config_file.write_text(text)
    host.mailmire.cli("check-config")
    for client in ("127.0.0.1", "192.0.2.1"):  # setup's, and the sample's
        assert "allow.clients" in host.mailmire.cli("lists", client).stdout
