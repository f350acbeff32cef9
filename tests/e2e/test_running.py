"""Reloading, stopping, and asking a running proxy about itself."""
import json
import os
import shutil
import signal
import socket
import stat
import subprocess

import pytest

from tests.e2e.harness import (Certificates, Mailmire, free_port, is_listening, need_root, tool,
                               wait_for)
from tests.e2e.harness.requirements import BINARY

BOT = "127.4.0.9"
TRAP = {"lists": {"deny": {"clients": ["127.4.0.0/24"]}},
        "tarpit": {"drip": {"delay": "50ms"}}}


def trap(server, source=BOT, helo="bot.example"):
    client = server.connect(source)
    client.reply()
    client.send(f"EHLO {helo}\r\n")
    assert client.line().startswith(b"250-")
    return client


def begin_message(server):
    client = server.connect()
    client.hello()
    client.command("MAIL FROM:<sender@example.net>", 250)
    client.command("RCPT TO:<alice@example.org>", 250)
    client.command("DATA", 354)
    client.send("Subject: in flight\r\n\r\nFirst half,\r\n")
    return client


def wait_until_closed(client):
    wait_for(lambda: not client.receive(), "the connection to close")


def ask(server, *arguments):
    return json.loads(server.cli(*arguments, "--json").stdout)


def served_name(server):
    with server.connect() as client:
        client.hello()
        client.starttls()
        certificate = client.socket.getpeercert(binary_form=True)
    return next(name for name in ("old.example", "new.example") if name.encode() in certificate)


@pytest.mark.parametrize("how", ["command", "signal"])
def test_a_reload_swaps_lists_and_certificate_and_drops_nobody(mailmire, postfix, tmp_path, how):
    listed = tmp_path / "deny.txt"
    listed.write_text(f"{BOT}\n")
    server = mailmire(TRAP | {"tls": Certificates(tmp_path, "old.example").config,
                              "lists": {"deny": {"clients": [{"file": listed}]}}})
    with trap(server) as bot, begin_message(server) as sender:
        listed.write_text("127.4.0.10\n")
        Certificates(tmp_path, "new.example")
        if how == "command":
            server.cli("reload")
        else:
            server.signal(signal.SIGHUP)
            server.wait_for_event("reloaded")

        assert served_name(server) == "new.example"
        with trap(server, "127.4.0.10"):
            held = ask(server, "sessions", "--state", "trapped")["sessions"]
        assert [one["client"] for one in held] == [BOT, "127.4.0.10"]
        assert bot.line().startswith(b"250-")
        assert b"second half" in postfix.wait_for_message(sender.command("second half\r\n.", 250))


def test_a_bad_reload_says_why_and_leaves_the_old_settings(mailmire, tmp_path):
    old = Certificates(tmp_path / "old", "old.example")
    server = mailmire({"tls": old.config}, environment={"MAILMIRE_KEY_COPIES": str(tmp_path / "c")})
    server.cli("copy-keys", "--group", tmp_path.group())  # as under systemd
    for change, reason in [
        ({"hostnmae": "x"}, 'did you mean "hostname"'),
        ({"hostnmae": None, "tls": {"key": Certificates(tmp_path / "new").key}}, "does not match"),
    ]:
        server.configure(change)
        done = server.cli("reload", check=False)
        assert done.returncode == 2
        assert reason in done.stderr and "old settings stay in force" in done.stderr
        assert served_name(server) == "old.example"
        assert ask(server, "status")["pid"] == server.pid
        assert server.metric("mailmire_last_reload_successful") == 0
        wait_for(lambda: any(reason in one["problem"] for one in server.events("reload_failed")))

    server.config_file.write_text("backend: [")
    server.signal(signal.SIGHUP)
    wait_for(lambda: any("YAML" in event["problem"] for event in server.events("reload_failed")))
    server.configure({"tls": old.config})
    server.cli("reload")
    assert server.metric("mailmire_last_reload_successful") == 1


def test_status_and_doctor_name_the_rules_that_act_in_observe_mode(mailmire):
    server = mailmire({"observe": True})
    assert "observing only" in server.cli("status").stdout
    server.configure({"enforce": ["deny", "logins"]})
    server.cli("reload")
    assert ask(server, "status")["enforce"] == ["deny", "logins"]
    for command in ("status", "doctor"):
        assert "observing, but enforcing deny, logins" in server.cli(command, check=False).stdout


def test_a_reload_names_what_needs_a_restart_and_applies_the_rest(mailmire):
    server = mailmire()
    port, moved = server.port, free_port()
    server.configure({"workers": 3, "listen": [f"127.0.0.1:{moved}"], "observe": True})
    said = server.cli("reload").stdout
    assert "workers has changed" in said and "listen has changed" in said
    assert ask(server, "status")["observe"] is True
    assert is_listening(port) and not is_listening(moved)


def test_sigterm_drops_the_trapped_and_lets_a_message_finish(mailmire, postfix):
    server = mailmire(TRAP)
    with trap(server) as bot, begin_message(server) as sender:
        server.signal(signal.SIGTERM)
        wait_until_closed(bot)
        wait_for(lambda: not is_listening(server.port), "the port to close")
        assert server.running
        reply = sender.command("second half\r\n.", 250)
        assert server.process.wait(30) == 0
    assert b"second half" in postfix.wait_for_message(reply)


def test_a_message_that_stalls_does_not_hold_a_shutdown_past_its_bound(mailmire):
    server = mailmire({"timeouts": {"shutdown": "200ms"}})
    with begin_message(server) as sender:
        assert server.stop() == 0
        assert all(reply.code >= 400 for reply in sender.replies_until_closed())
    assert server.events("stopped", connections_cut=1)
    server.start()
    assert ask(server, "report")["connections"] == 1


def test_status_sessions_and_kick_show_and_end_who_is_held(mailmire):
    server = mailmire(TRAP)
    with trap(server, helo="\x1b[2Jbot") as first, trap(server, "127.4.0.10") as second:
        status = ask(server, "status")
        assert status["sessions"]["trapped"] == 2 and status["store"]["available"]
        assert ask(server, "report")["rules"][0]["connections"] == 2
        assert "2 trapped" in server.cli("status").stdout
        longest = ask(server, "sessions")["sessions"][0]
        assert (longest["client"], longest["stage"], longest["rule"]) == (
            BOT, "helo", "deny.clients")
        for command in ("sessions", "top"):
            table = server.cli(command).stdout
            assert BOT in table and "\x1b" not in table

        assert ask(server, "kick", longest["id"]) == {"kicked": 1}
        wait_until_closed(first)
        assert server.cli("kick", BOT, check=False).returncode == 1
        assert server.cli("kick", "everyone", check=False).returncode == 2
        assert ask(server, "kick", "127.4.0.0/24") == {"kicked": 1}
        wait_until_closed(second)


def test_top_follows_the_trap_in_a_terminal_and_kicks_the_chosen_client(mailmire, tmp_path):
    server = mailmire(TRAP)

    def tmux(*arguments):
        return subprocess.run([tool("tmux"), "-f", os.devnull, "-S", tmp_path / "s", *arguments],
                              capture_output=True, text=True, timeout=30)

    def screen():
        return tmux("capture-pane", "-p").stdout

    tmux("new-session", "-d", "-x", "100", "-y", "12", BINARY, "top", "-c", server.config_file)
    try:
        wait_for(lambda: "0 trapped" in screen(), screen)
        with trap(server) as bot:
            wait_for(lambda: BOT in screen() and "deny.clients" in screen(), screen)
            tmux("send-keys", "Down", "x")
            wait_until_closed(bot)
        tmux("send-keys", "q")
        wait_for(lambda: tmux("has-session").returncode != 0, "top to quit")
    finally:
        tmux("kill-server")


def test_the_report_shows_what_observe_mode_let_through_and_survives_a_restart(mailmire):
    server = mailmire(TRAP | {"observe": True})
    for source in (BOT, BOT, "127.5.0.1"):
        with server.connect(source) as client:
            client.hello()
            assert client.send_mail(sender="offer@spam.example").code == 250
    wait_for(lambda: ask(server, "report")["connections"] == 3, "the connections to end")
    server.restart()

    report = ask(server, "report", "--since", "1h")
    [rule] = report["rules"]
    assert (report["connections"], report["passed"]) == (3, 1)
    assert (rule["rule"], rule["enforced"], rule["messages"]) == ("deny.clients", False, 2)
    assert [(one["client"], one["connections"]) for one in rule["clients"]] == [(BOT, 2)]
    table = server.cli("report").stdout
    assert "would trap" in table and "offer@spam.example" in table


def test_only_root_and_the_service_user_can_open_the_control_socket(started):
    need_root("to act as another user")
    server = started(Mailmire())
    server.state_dir.chmod(0o755)
    assert stat.S_IMODE((server.state_dir / "control.sock").stat().st_mode) == 0o600
    program = shutil.copy(BINARY, server.folder)
    done = subprocess.run([program, "status", "-c", server.config_file], user="nobody",
                          capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "run this as root" in done.stderr


def test_the_control_socket_outlasts_junk_silence_a_crash_and_a_long_path(started, tmp_path):
    state = tmp_path / ("deep" * 30)
    server = started(Mailmire({"state_dir": state}))
    server.kill()
    assert "not running" in server.cli("status", check=False).stderr
    server.start()

    (server.folder / "short").symlink_to(state)
    path = str(server.folder / "short/control.sock")
    with socket.socket(socket.AF_UNIX) as silent:
        silent.connect(path)
        for junk in (b"hello\n", b'{"command": 7}\n', b"[" * 5000):
            with socket.socket(socket.AF_UNIX) as rude:
                rude.connect(path)
                rude.sendall(junk)
                assert "error" in json.loads(rude.makefile().readline())
        assert ask(server, "status")["pid"] == server.pid


def test_the_log_can_be_json_and_carries_journald_priorities(started):
    server = started(Mailmire({"log": {"format": "json"}}))
    assert all(json.loads(line)["event"] for line in server.log().splitlines())
    server.stop()

    server.configure({"log": None})
    server.environment["JOURNAL_STREAM"] = "1:1"
    server.start()
    assert "\n<6>level=info event=ready" in server.log()


def test_mail_flows_while_nobody_reads_the_log(mailmire, postfix):
    server = mailmire({"limits": {"per_client": 1000}})
    server.stop()
    server.process = subprocess.Popen(server.command(), stderr=subprocess.PIPE,
                                      start_new_session=True)
    with server.process.stderr:
        wait_for(lambda: is_listening(server.port), "the proxy")
        for _ in range(600):  # several times what a pipe holds
            with server.connect() as client:
                client.hello("x" * 250)
        with server.connect() as client:
            client.hello()
            postfix.wait_for_message(client.send_mail())
        assert server.stop() == 0


def test_a_bad_configuration_exits_2_and_a_busy_port_exits_1(started):
    server = started(Mailmire())
    assert server.cli("run", check=False).returncode == 1
    server.configure({"log": {"format": "xml"}})
    assert server.cli("run", check=False).returncode == 2
