"""Who is trapped, and what the trap does."""
import contextlib
import re
import smtplib
import socket
import time

import pytest

from tests.e2e.harness import PASSWORD, Client, Postfix, wait_for
from tests.e2e.harness.wiretap import Wiretap

QUICK = {"drip": {"lines": [20, 30], "delay": "1ms"}, "fragment": {"delay": "0ms"}}
BOT = "127.25.9.1"
DENY_BOT = {"deny": {"clients": ["127.25.9.0/24"]}}


def fate(server, source="127.25.0.1", helo="client.example.net", login=False, listener=0, **mail):
    """Plays one message. Returns "pass", or the rule that trapped it."""
    before = len(server.events("connection"))
    with server.connect(source, listener) as client:
        client.reply()
        if helo:
            client.command(f"EHLO {helo}", 250)
        if login:
            client.login("alice", PASSWORD)
        reply = client.send_mail(**mail)
    line = wait_for(lambda: server.events("connection")[before:], "its log line")[0]
    assert (reply.code == 250) == (line["verdict"] == "pass" or "observed" in line), (reply, line)
    return "pass" if line["verdict"] == "pass" else line["rule"]


def test_the_trap_greets_and_offers_like_the_real_thing_and_drips_filler(mailmire, certificates):
    server = mailmire({"lists": DENY_BOT, "tarpit": QUICK, "tls": certificates.config})
    with server.connect("127.25.0.1") as wanted, server.connect(BOT) as bot:
        assert bot.reply() == wanted.reply()
        real, dripped = wanted.command("EHLO a", 250).lines, bot.command("EHLO a", 250).lines
        assert 21 <= len(dripped) <= 31
        assert [line for line in dripped if not line.startswith("X-")] == real
        assert 21 <= len(bot.command("HELO a", 250).lines) <= 31


@pytest.mark.parametrize("tls", [False, True])
def test_the_reply_to_mail_comes_in_separate_small_pieces(mailmire, certificates, tls):
    server = mailmire({"lists": DENY_BOT, "tls": certificates.config,
                       "tarpit": QUICK | {"fragment": {"delay": ["30ms", "40ms"]}}})
    with server.connect(BOT) as bot:
        bot.hello()
        if tls:
            bot.starttls()
        segments, start, pieces = data_segments_received(bot), time.monotonic(), []
        bot.send("MAIL FROM:<a@example.net>\r\n")
        while not b"".join(pieces).endswith(b"\n"):
            pieces.append(bot.receive())
        assert b"".join(pieces) == b"250 2.1.0 Ok\r\n"
        assert time.monotonic() - start >= 5 * 0.03
        assert data_segments_received(bot) - segments >= 5
        assert not tls or max(map(len, pieces)) <= 3  # a read returns one TLS record at most


def data_segments_received(client):
    tcp_info = client.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 160)
    return int.from_bytes(tcp_info[152:156], "little")


@pytest.mark.parametrize("config, classes", [
    ({"lists": DENY_BOT}, {4, 5}),
    ({"lists": DENY_BOT, "tarpit": {"errors": {"permanent": "never"}}}, {4}),
    ({"lists": {"traps": ["retired@example.org"]}}, {4}),
])
def test_false_errors_go_on_for_ever_and_are_5xx_only_for_the_operators_rule(
        mailmire, config, classes):
    server = mailmire(config | {"tarpit": QUICK | config.get("tarpit", {})})
    with server.connect(BOT) as bot:
        bot.hello()
        bot.command("MAIL FROM:<a@example.net>", 250)
        replies = [bot.command("RCPT TO:<retired@example.org>") for _ in range(60)]
        replies += [bot.command(line) for line in (
            "RCPT TO:<alice@example.org>", "DATA", "BDAT 6 LAST\r\nQUIT", "AUTH LOGIN", "WHAT")]
    assert {reply.code // 100 for reply in replies} == classes
    assert len({reply.code for reply in replies}) >= 3
    for reply in replies:
        assert reply.code != 421 and re.fullmatch(rf"{reply.code // 100}\.\d\.\d \w.+", reply.text)


@pytest.mark.parametrize("leave", ["quit", "hangup"])
def test_leaving_in_mid_drip_is_noticed_at_once(mailmire, leave):
    server = mailmire({"lists": DENY_BOT, "tarpit": {"drip": {"delay": "1h"}}})
    with server.connect(BOT) as bot:
        bot.reply()
        bot.send("EHLO bot.example\r\n")
        assert bot.line() == b"250-mx.example.org\r\n"
        assert server.metric("mailmire_sessions", state="trapped") == 1
        wait_for(lambda: server.metric("mailmire_trapped_seconds_total") > 0.1, "held time")
        bot.send("QUIT\r\n") if leave == "quit" else bot.close()
        line = server.wait_for_event("connection", client=BOT, helo="bot.example", end=leave,
                                     verdict="trap", rule="deny.clients")
    assert float(line["held"]) > 0.1
    assert server.metric("mailmire_sessions") == 0


def test_a_pipelined_quit_waits_only_until_it_is_next(mailmire):
    server = mailmire({"lists": DENY_BOT, "tarpit": QUICK | {"drip": {"delay": "1h"}}})
    with server.connect(BOT) as bot:
        bot.reply()
        bot.send("MAIL FROM:<a@example.net>\r\nEHLO bot.example\r\nQUIT\r\n")
        assert [reply.code for reply in bot.replies_until_closed()] == [250, 250, 221]


def test_max_hold_ends_the_trap(mailmire):
    server = mailmire({"lists": DENY_BOT, "tarpit": {"max_hold": "300ms"}})
    with server.connect(BOT) as bot:
        bot.send("EHLO bot\r\n")
        assert [reply.code for reply in bot.replies_until_closed()] == [220]
    server.wait_for_event("connection", end="max_hold")


def test_a_trapped_flood_stays_in_the_senders_own_buffers(mailmire):
    server = mailmire({"lists": DENY_BOT, "tarpit": QUICK})
    with server.connect(BOT) as bot:
        bot.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                bot.send("NOOP\r\n" * 10_000)
        assert server.metric("mailmire_sessions", state="trapped") == 1


def test_postfix_is_never_dialled_for_the_trapped_and_is_dropped_by_a_late_trap(mailmire, postfix):
    with Wiretap(postfix.proxy_port) as tap:
        server = mailmire({"backend": {"address": tap.address}, "tarpit": QUICK,
                           "lists": DENY_BOT | {"traps": ["retired@example.org"]}})
        assert fate(server, BOT) == "deny.clients"
        assert not any(b"client.example.net" in sent for sent in tap.sent)
        with server.connect("127.25.0.2") as client:
            client.hello()
            client.command("MAIL FROM:<a@example.net>", 250)
            assert tap.open_connections
            assert client.command("RCPT TO:<retired@example.org>").code // 100 == 4
            wait_for(lambda: not tap.open_connections, "the link to close")


def test_deny_lists_trap_at_their_stage_but_never_an_allowed_client(mailmire):
    server = mailmire({"tarpit": QUICK, "lists": {
        "allow": {"clients": ["127.25.9.9"], "helo": ["bad.example"]},
        "deny": {"clients": ["127.25.9.0/24"], "helo": ["bad.example"],
                 "senders": ["@bad.example"]},
        "traps": ["retired@example.org"]}})
    assert fate(server) == "pass"
    assert fate(server, BOT) == "deny.clients"
    assert fate(server, helo="BAD.example") == "deny.helo"
    assert fate(server, sender="a@bad.example") == "deny.senders"
    assert fate(server, "127.25.0.3", to="retired@example.org") == "traps"
    assert fate(server, "127.25.9.9", "bad.example", sender="a@bad.example",
                to="retired@example.org") == "pass"


def test_allowlist_mode_traps_at_the_first_mismatch(mailmire):
    server = mailmire({"mode": "allowlist", "tarpit": QUICK, "listen": [{}, {"role": "submission"}],
                       "lists": {"allow": {
                           "clients": ["127.25.1.1"], "helo": ["client.example.net"],
                           "senders": ["@example.net", "@bound.example 127.25.2.0/24"],
                           "recipients": ["alice@example.org"]}}})
    assert fate(server) == "pass"
    assert fate(server, helo="other.example") == fate(server, helo=None) == "allow.helo"
    assert fate(server, sender="a@bound.example") == "allow.senders"
    assert fate(server, "127.25.2.1", sender="a@bound.example") == "pass"
    assert fate(server, to="bob@example.org") == "allow.recipients"
    assert fate(server, to="Postmaster") == fate(server, to="postmaster@example.org") == "pass"

    stranger = {"helo": "other.example", "sender": "a@other.example", "to": "bob@example.org"}
    assert fate(server, "127.25.1.1", **stranger) == "pass"
    assert fate(server, listener=1, **stranger) == "allow.senders"
    assert fate(server, listener=1, login=True, **stranger) == "pass"


@pytest.mark.parametrize("allow, expected", [
    ({"senders": ["@example.net"]}, "pass"), ({"recipients": ["@example.org"]}, "allow.helo")])
def test_helo_goes_unchecked_only_when_there_is_a_list_of_senders(mailmire, allow, expected):
    server = mailmire({"mode": "allowlist", "tarpit": QUICK, "lists": {"allow": allow}})
    assert fate(server) == expected


def test_release_relays_one_who_waits_and_names_an_allowed_recipient(mailmire, postfix):
    server = mailmire({"mode": "allowlist", "tarpit": QUICK | {"release": True}, "lists": {
        "allow": {"helo": ["known.example"], "recipients": ["@example.org"]},
        "deny": {"senders": ["@bad.example"]}}})
    assert fate(server) == "pass"
    assert fate(server, to="far@elsewhere.example") == "allow.helo"
    assert fate(server, sender="a@bad.example") == "deny.senders"

    with server.connect("127.25.0.4") as client:  # trapped between two good recipients
        client.hello("known.example")
        client.command("MAIL FROM:<a@example.net>", 250)
        client.command("RCPT TO:<early@example.org>", 250)
        assert client.command("RCPT TO:<far@elsewhere.example>").code >= 400
        client.command("RCPT TO:<late@example.org>", 250)
        client.command("BDAT 2 LAST\r\n", 250)
    for name in ("early", "late"):
        postfix.wait_for_message(f"Delivered-To: {name}@example.org")


def test_a_released_client_gains_nothing_but_its_allowed_recipients(mailmire, postfix):
    server = mailmire({"mode": "allowlist", "tarpit": QUICK | {"release": True}})
    with server.connect("127.25.0.5") as client:
        client.hello()
        client.command("MAIL FROM:<a@example.net>", 250)
        client.command("RCPT TO:<postmaster@example.org>", 250)
        assert client.command("RCPT TO:<bob@example.org>").code >= 400
        client.command("DATA", 354)
        assert b"To: postmaster@" in postfix.wait_for_message(client.command(".", 250))

    with server.connect("127.25.0.5") as client:  # a chunk is lost in the trap
        client.hello()
        client.command("MAIL FROM:<a@example.net>", 250)
        for line in ("BDAT 2\r\n", "RCPT TO:<postmaster@example.org>", "BDAT 2 LAST\r\n"):
            assert client.command(line).code >= 400

    server.cli("block", "127.25.0.6", "--scope", "send")
    with server.connect("127.25.0.6") as client:
        client.hello()
        client.send("MAIL FROM:<a@example.net>\r\n" + "RCPT TO:<postmaster@example.org>\r\n" * 2)
        assert [reply.code // 100 for reply in client.replies_until_closed()] == [2, 4, 4]


@pytest.mark.parametrize("config, guilty", [
    ({"lists": {"deny": {"senders": ["@bad.example"]}}}, {"sender": "a@bad.example"}),
    ({"mode": "allowlist", "lists": {"allow": {
        "senders": ["@example.net"], "recipients": ["alice@example.org"]}}},
     {"to": "bob@example.org"})])
def test_other_peoples_mail_on_a_trapped_connection_never_bounces(mailmire, config, guilty):
    with mailmire(config | {"tarpit": QUICK}).connect("127.25.0.7") as client:
        client.hello()
        assert 5 in {client.send_mail(**guilty).code // 100 for _ in range(40)}
        for _ in range(20):
            assert client.send_mail().code // 100 == client.command("DATA").code // 100 == 4


def test_a_quit_behind_a_message_is_not_answered_in_the_messages_place(mailmire):
    server = mailmire({"lists": DENY_BOT, "tarpit": {"fragment": {"delay": "200ms"}}})
    with server.connect(BOT) as bot:
        bot.reply()
        bot.send("RCPT TO:<alice@example.org>\r\n")
        heard = bot.receive()
        bot.send("BDAT 4 LAST\r\nhi\r\nQUIT\r\n")
        heard += b"".join(iter(bot.receive, b""))
    assert b"221" not in heard


def test_observe_logs_and_counts_a_verdict_and_lets_the_mail_through(mailmire):
    server = mailmire({"observe": True, "lists": DENY_BOT})
    assert fate(server, BOT) == "deny.clients"
    assert server.events("connection", verdict="trap", observed="true", messages=1, held="0.000")
    assert server.metric("mailmire_verdicts_total", verdict="trap", enforced="false") == 1


def test_real_senders_are_held_past_their_own_timeouts(mailmire, started):
    server = mailmire({"lists": {"deny": {"helo": ["out.example.net"]}},
                       "tarpit": {"drip": {"lines": 40, "delay": "100ms"},
                                  "fragment": {"delay": "1ms"}, "errors": {"permanent": "never"}}})
    sender = started(Postfix({"smtp_helo_timeout": "2s"}, relay_to=server.port))
    with Client(sender.port) as client:
        client.hello()
        assert client.send_mail().code == 250
    with contextlib.closing(smtplib.SMTP("127.0.0.1", server.port, "out.example.net", 2)) as python:
        with pytest.raises(smtplib.SMTPRecipientsRefused):
            python.sendmail("a@example.net", "alice@example.org", "Hello.")
    sender.wait_for_log(r"status=deferred .* said: 45\d")
    lines = wait_for(lambda: server.events("connection", verdict="trap")[1:], "both to leave")
    assert all(float(line["held"]) >= 4 for line in server.events("connection")), lines


def test_a_command_without_a_sender_is_not_taken_for_a_bounce(mailmire):
    server = mailmire({"tarpit": QUICK, "lists": {"deny": {"senders": ["<>"]}}})
    with server.connect("127.25.0.1") as client:
        client.hello()
        client.command("VRFY alice@example.org", 252)
        client.command("MAIL FROM:", 501)
        assert client.send_mail().code == 250


def test_an_allowed_sender_is_not_bounced_for_a_command_without_one(mailmire):
    server = mailmire({"mode": "allowlist", "tarpit": QUICK,
                       "lists": {"allow": {"senders": ["sender@example.net"]}}})
    with server.connect("127.25.0.1") as client:
        client.hello()
        assert client.send_mail().code == 250
        client.command("VRFY alice@example.org", 252)
        assert client.send_mail().code == 250
        client.command("MAIL FROM:")
        client.command("MAIL FROM:<sender@example.net>", 250)
        assert {client.command("RCPT TO:<alice@example.org>").code // 100 for _ in range(30)} == {4}
