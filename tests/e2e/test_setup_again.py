"""`mailmire setup` on a host that is set up: adding to it, moving it over, and mending it."""
import json
import subprocess

from tests.e2e.harness import PASSWORD, Client, Mailmire, free_port, is_listening, wait_for
from tests.e2e.harness.debian_postfix import DebianPostfix
from tests.e2e.harness.mail_host import SMTPD, STRANGER, mark, sasl_settings
from tests.e2e.harness.mail_host import site_fixture  # noqa: F401
from tests.e2e.harness.milter import message_with


def set_up_as_the_last_release_did(host):
    """For a DebianPostfix with postscreen, and a DNS list with a threshold of 1."""
    postfix, backend = host.postfix, f"127.0.0.1:{host.private_port}"
    mark(postfix.master_file, f"{postfix.port} ", f"""\
# mailmire listens on: 127.0.0.1:{postfix.port}
{backend} inet n       -       y       -       -       smtpd
    -o {{smtpd_banner=$myhostname ESMTP behind postscreen}}
    -o message_size_limit=123456
    -o smtpd_upstream_proxy_protocol=haproxy
""")
    mark(host.config_file, "backend:|screen:", f"""\
backend:
  address: {backend}
  handover: proxy
screen:
  greet_wait: 0s
  resolvers:
    - 127.0.0.1:{free_port()}
  dns_lists:
    - black.example
  thresholds:
    trap: 1
hostname: mx.example.org
lists:
  allow:
    clients:
      - 127.0.0.1
tls:
  certificate: {postfix.certificates.chain}
  key: {postfix.certificates.key}
listen:
  - address: 127.0.0.1:{postfix.port}
""")
    host.units.joinpath("mailmire.socket.d").mkdir(parents=True)
    drop_in = host.units / "mailmire.socket.d/listen.conf"
    drop_in.touch()
    mark(drop_in, "nothing", f"[Socket]\nListenStream=\nListenStream=127.0.0.1:{postfix.port}\n")
    drop_in.with_name("listen.conf.before-mailmire").unlink()


def old_site(site):
    """Returns the host, running under systemd, and its files from before any setup."""
    host = site(DebianPostfix({"postscreen_dnsbl_sites": "black.example",
                               "postscreen_dnsbl_action": "enforce"}, postscreen=True),
                running=False)
    original = host.files()
    set_up_as_the_last_release_did(host)
    host.postfix.start()
    host.stand_in_for_systemd()
    subprocess.run([host.mailmire.folder / "systemctl", "enable", "mailmire.service"], check=True)
    return host, original


def test_a_site_of_the_last_release_moves_over_with_its_edits_and_undo_restores_it(site):
    host, original = old_site(site)
    assert "behind postscreen" not in host.deliver()[0]
    host.edit(host.config_file, "      - 127.0.0.1\n", "      - 127.0.0.1\n      - 192.0.2.7\n")
    host.edit(host.postfix.master_file, "=123456\n    -o smtpd_up", "=654321\n    -o smtpd_up")
    assert "+ relay: transparent" in host.setup().stdout

    host.setup("--apply")
    config = host.config()
    assert "192.0.2.7" in config["lists"]["allow"]["clients"] and config["enforce"] == ["dns_lists"]
    assert config["screen"]["thresholds"] == {"dns_lists": 1}
    assert "restart mailmire.service" in host.systemctl_requests()
    assert "behind postscreen" in host.deliver()[0]
    with Client(host.postfix.port, STRANGER) as client:
        assert "SIZE 654321" in client.hello().lines
    assert "Already set up" in host.setup("--apply").stdout

    host.setup("--undo")
    restored = host.files()
    assert b"192.0.2.7" in restored.pop("mailmire.yaml.before-undo")
    assert b"654321" in restored.pop("master.cf.before-undo")
    assert restored == original
    wait_for(lambda: is_listening(host.postfix.port), "postscreen")


def test_a_move_that_fails_its_check_leaves_the_site_as_the_last_release_had_it(site):
    host, _ = old_site(site)
    host.stand_in_for_systemd(f"""
        [[ $1 == restart ]] && grep -q transparent {host.config_file} && stop && exit 1""")
    before = host.files()
    done = host.setup("--apply", check=False)
    assert done.returncode == 1 and "as it was" in done.stderr and host.files() == before
    assert "behind postscreen" not in host.deliver()[0]


def test_the_last_releases_milter_gets_its_protocol_and_undo_restores_it(site):
    host = site(DebianPostfix({"milter_protocol": "2"}), running=False)
    original, address = host.files(), f"127.0.0.1:{host.private_port}"
    mark(host.config_file, "backend:", f"milter:\n  address: {address}\n")
    mark(host.postfix.main_file, "smtpd_milters",
         f"smtpd_milters = {{ inet:{address}, default_action=accept }}\n")
    assert "hides refused recipients" in host.doctor().stdout
    host.setup("--milter", "--apply", "--offline")
    assert "hides refused recipients" not in host.doctor().stdout
    host.setup("--undo", "--offline")
    assert host.files() == original


def test_submission_is_named_as_unguarded_until_it_is_taken_too(site, dovecot):
    starttls, wrapped = free_port(), free_port()
    logins = f"{SMTPD} -o smtpd_sasl_auth_enable=yes -o syslog_name=postfix/"
    host = site(DebianPostfix(sasl_settings(dovecot)), "PORT" + SMTPD,
                f"{starttls}{logins}submission -o smtpd_tls_security_level=encrypt",
                f"{wrapped}{logins}submissions -o smtpd_tls_wrappermode=yes")
    host.stand_in_for_systemd()
    original = host.files()
    for said in (host.setup("--apply").stdout, host.doctor().stdout):
        assert f"port {min(starttls, wrapped)} and {max(starttls, wrapped)} are unguarded" in said

    assert f"port {wrapped} are unguarded" in host.setup("--apply", port=starttls).stdout
    assert "unguarded" not in host.setup("--submission", "--apply").stdout + host.doctor().stdout
    assert host.files()["listen.conf"].count(b"ListenStream=127.0.0.1:") == 3
    assert "restart mailmire.socket mailmire.service" in host.systemctl_requests()
    assert "Debian" in host.deliver()[0]

    def log_in(port, source, password, user="alice"):
        context = host.postfix.certificates.client_context()
        with Client(port, source, tls=port == wrapped and context) as client:
            client.hello()
            if port == starttls:
                assert client.send_mail().code == 530
                client.starttls(context)
                client.command("EHLO client.example.net", 250)
            reply = client.login(user, password)
            return client.send_mail(to="far@example.com") if reply.code == 235 else reply

    assert [log_in(port, STRANGER, PASSWORD).code for port in (starttls, wrapped)] == [250, 250]
    for guess in range(12):
        log_in((starttls, wrapped)[guess % 2], "127.6.0.2", f"guess {guess}", f"user{guess}")
    wait_for(lambda: "127.6.0.2" in host.mailmire.cli("report").stdout, host.mailmire.describe)

    host.setup("--undo")
    assert host.files() == original
    wait_for(lambda: is_listening(wrapped), "Postfix on the submission port")


def test_a_regenerated_master_cf_kills_postfix_and_is_named_and_mended(site):
    host = site(DebianPostfix())
    postfix, generated = host.postfix, host.postfix.master_file.read_text() + "# version 2\n"
    host.setup("--apply")
    host.mailmire.start()
    host.edit(host.config_file, "\nobserve: true", "\nobserve: false")
    config = host.config_file.read_text()
    postfix.master_file.write_text(generated)
    postfix.run("postfix", "reload")
    wait_for(lambda: not postfix.running, "Postfix to die on the port")
    doctor = host.doctor()
    assert doctor.returncode == 1 and "regenerated" in doctor.stdout

    try:
        assert "Started Postfix" in host.setup("--apply").stdout
        assert host.config_file.read_text() == config
        assert "regenerated" not in host.doctor().stdout
        wait_for(lambda: json.loads(host.mailmire.cli("status", "--json").stdout)["ready"])
        host.deliver()
        host.mailmire.stop()
        host.setup("--undo")
        assert postfix.master_file.read_text() == generated
    finally:
        postfix.run("postfix", "stop")


def test_a_milter_that_the_site_adds_after_setup_is_asked_without_another_setup(site, started):
    address = f"127.0.0.1:{free_port()}"
    started(Mailmire({"milter": {"address": address},
                      "filters": {"files": {"blocked_extensions": ["exe"]}}}, subcommand="milter"))
    host = site(DebianPostfix())
    host.setup("--apply")
    host.mailmire.start()
    host.deliver()
    host.postfix.run("postconf", "-e", f"smtpd_milters = inet:{address}")
    host.postfix.run("postfix", "reload")

    def refuses_a_program():
        with Client(host.postfix.port, STRANGER) as client:
            client.hello()
            return "files are not accepted" in client.send_mail(message_with("a.exe")).text
    wait_for(refuses_a_program, "the new milter to be asked")
    assert "Already set up" in host.setup("--apply").stdout
    doctor = host.doctor().stdout
    assert "Postfix asks" in doctor and "FAULT    milter" not in doctor


def test_a_change_to_the_sites_milter_tables_is_named_and_copied(site):
    first, second = "inline:{ 127.9.0.1=DISABLE }", "inline:{ 127.9.0.2=DISABLE }"
    host = site(DebianPostfix({"smtpd_milter_maps": first}), running=False)
    host.setup("--apply", "--offline")
    assert "old list" not in host.doctor().stdout
    host.edit(host.postfix.main_file, first, second)
    assert "still has the old list" in host.doctor().stdout
    host.setup("--apply", "--offline")
    assert "old list" not in host.doctor().stdout
    options = host.postfix.run("postconf", "-P")
    assert second in options and first not in options


def test_a_transparent_site_can_turn_to_inspecting_and_back(site):
    host = site(DebianPostfix(), running=False)
    host.setup("--apply", "--offline")
    transparent = host.postfix.master_file.read_text()
    host.setup("--inspect", "--apply", "--offline")
    assert "milter" not in host.config() and b"protocol=6" not in host.files()["master.cf"]
    assert "Already set up" in host.setup("--apply", "--offline").stdout
    host.edit(host.config_file, "relay: inspect", "relay: transparent")
    host.setup("--apply", "--offline")
    assert host.postfix.master_file.read_text() == transparent
