"""The transparent relay: a client that passes meets Postfix itself."""
import random
import socket
import threading
from pathlib import Path

import pytest

from tests.e2e.harness import Client, Postfix, is_listening, wait_for
from tests.e2e.harness.milter import MilteredPostfix
from tests.e2e.harness.screening import BRISK, deliver, visit
from tests.e2e.harness.wiretap import Wiretap

ALLOWED, STRANGER, BOT = "127.27.0.1", "127.27.0.2", "127.27.9.1"
TRANSPARENT = BRISK | {"relay": "transparent", "lists": {
    "allow": {"clients": [ALLOWED]}, "deny": {"clients": [BOT], "helo": ["bad.example"]}}}
ENVELOPE = "MAIL FROM:<a@example.net>\r\nRCPT TO:<alice@example.org>\r\nDATA\r\n"


@pytest.fixture(scope="module")
def particular():
    """A Postfix with a banner of its own, which refuses one client and hides DSN from another."""
    with Postfix({"smtpd_banner": "$myhostname ESMTP at your service", "smtpd_delay_reject": "no",
                  "smtpd_client_restrictions": "check_client_access inline:{127.27.0.3=REJECT}",
                  "smtpd_discard_ehlo_keyword_address_maps": "inline:{127.27.0.4=dsn}"}) as server:
        yield server


@pytest.mark.parametrize("source", [ALLOWED, STRANGER])
def test_the_greeting_the_offer_and_tls_are_postfixs_own(mailmire, particular, source):
    def meet(client):
        with client:
            heard = [client.reply(), client.command("EHLO client.example.net")]
            client.starttls()
            heard += [client.socket.getpeercert(True), client.command("EHLO client.example.net")]
            assert f"[{source}]".encode() in particular.wait_for_message(client.send_mail())
            client.send("QUIT\r\n")
            return heard + client.replies_until_closed()

    server = mailmire(TRANSPARENT | {"backend": particular.backend()})
    assert meet(server.connect(source)) == meet(Client(particular.port, source))
    server.wait_for_event("connection", client=source, verdict="pass")
    assert server.metric("mailmire_verdicts_total") == 1


def test_the_trapped_get_the_same_greeting_and_offer_and_never_reach_postfix(mailmire, particular):
    server = mailmire(TRANSPARENT | {"backend": particular.backend()})
    with server.connect(STRANGER) as wanted:
        real = wanted.reply(), wanted.command("EHLO a.example").lines
    for source, name in ((BOT, "a.example"), ("127.27.0.9", "bad.example")):
        with server.connect(source) as bot:
            assert (bot.reply(), bot.command(f"EHLO {name}").lines) == real
            assert bot.send_mail().code >= 400
        server.wait_for_event("connection", client=source, verdict="trap")
        assert source not in particular.log()


def test_postfixs_refusal_of_a_client_is_passed_on(mailmire, particular):
    server = mailmire(TRANSPARENT | {"backend": particular.backend()})
    with server.connect("127.27.0.3") as client:
        client.send("EHLO a.example\r\n")
        assert [reply.code for reply in client.replies_until_closed()] == [220, 554]


def test_a_slowed_clients_drip_ends_in_postfixs_own_reply_and_holds_no_process(
        mailmire, particular):
    source = "127.27.0.4"
    server = mailmire(TRANSPARENT | {
        "backend": particular.backend(), "screen": {"greet_wait": "1s"},
        "tarpit": {"slow_total": "20s", "drip": {"lines": 5, "delay": "200ms"}}})
    with server.connect(source) as client:
        client.send("EHLO early.example\r\n")
        assert client.reply().code == 220
        first = client.line() + client.line()
        assert source not in particular.log()
        client.unread = first + client.unread
        lines = client.reply().lines
        assert client.send_mail().code == 250
    with Client(particular.port, source) as direct:
        own = direct.hello().lines
    assert "DSN" not in own and len(lines) == len(own) + 5
    assert [line for line in lines if not line.startswith("X-")] == own
    server.wait_for_event("connection", client=source, verdict="slow")
    assert server.metric("mailmire_verdicts_total") == 1


@pytest.mark.parametrize("relay", ["transparent", "inspect"])
def test_a_script_that_writes_its_whole_dialogue_and_closes_loses_nothing(mailmire, postfix, relay):
    server = mailmire(TRANSPARENT | {"relay": relay})
    for number in range(10):
        with server.connect(ALLOWED) as client:
            if number % 2:
                client.reply()
            client.send(f"HELO script\r\n{ENVELOPE}Subject: {relay} script\r\n\r\n.\r\nQUIT\r\n")
    wait_for(lambda: len(postfix.messages(f"{relay} script")) == 10, server.describe)
    server.wait_for_metric("mailmire_sessions", 0)


@pytest.mark.parametrize("relay", ["transparent", "inspect"])
def test_nor_does_one_that_closes_during_the_greet_wait_of_a_trial(mailmire, postfix, relay):
    server = mailmire(TRANSPARENT | {"relay": relay, "observe": True,
                                     "screen": {"greet_wait": "1m"}})
    for lines in (0, 10, 300):
        with server.connect(STRANGER) as client:
            body = ("x" * 70 + "\r\n") * lines
            client.send(f"EHLO script\r\n{ENVELOPE}Subject: {relay} trial\r\n\r\n"
                        f"{body}.\r\nQUIT\r\n")
    wait_for(lambda: len(postfix.messages(f"{relay} trial")) == 3, server.describe)


@pytest.mark.parametrize("relay, number", [("transparent", 1), ("inspect", 2)])
def test_postfix_logs_a_client_that_vanished_as_lost(mailmire, postfix, relay, number):
    server = mailmire(TRANSPARENT | {"relay": relay})
    for network, leave in ((1, Client.close), (2, Client.reset)):
        client = server.connect(f"127.27.{network}.{number}")
        client.hello()
        assert client.login("alice", "wrong").code == 535
        leave(client)
        postfix.wait_for_log(rf"lost connection after AUTH from \S+127\.27\.{network}\.{number}\]")
    server.wait_for_metric("mailmire_sessions", 0)


def test_a_client_that_has_finished_sending_still_gets_every_reply(mailmire, postfix):
    with mailmire(TRANSPARENT).connect(STRANGER) as client:
        client.hello()
        client.send(f"{ENVELOPE}Subject: half closed\r\n\r\n.\r\nQUIT\r\n")
        client.socket.shutdown(socket.SHUT_WR)
        assert [reply.code for reply in client.replies_until_closed()] == [250, 250, 354, 250, 221]


def sockets_in_time_wait(port):
    rows = [row.split() for row in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return {(local, remote) for _, local, remote, state, *_ in rows
            if state == "06" and local.endswith(f":{port:04X}")}


def test_a_finished_session_ties_up_no_port_on_the_hop(mailmire, started):
    postfix = started(Postfix())
    server = mailmire(TRANSPARENT | {"backend": {"address": f"127.0.0.1:{postfix.proxy_port}"}})
    visit(server, STRANGER, deliver())
    server.wait_for_metric("mailmire_sessions", 0)
    before = sockets_in_time_wait(postfix.proxy_port)
    with server.connect(ALLOWED) as client:
        client.send("QUIT\r\n")
        assert [reply.code for reply in client.replies_until_closed()] == [220, 221]
    server.wait_for_metric("mailmire_sessions", 0)
    assert sockets_in_time_wait(postfix.proxy_port) <= before


def test_a_large_message_waits_in_the_sender_and_arrives_whole(mailmire, started):
    postfix = started(Postfix({"message_size_limit": "0"}))
    chance = random.Random(1)
    blocks = [b"".join(chance.randbytes(255).hex().encode() + b"\r\n" for _ in range(2048))
              for _ in range(40)]
    with Wiretap(postfix.proxy_port) as tap:
        server = mailmire(TRANSPARENT | {"backend": {"address": tap.address}, "workers": 1},
                          environment={"ASAN_OPTIONS": "quarantine_size_mb=0"})
        visit(server, STRANGER, deliver())
        before = server.memory()
        with server.connect(STRANGER, timeout=120) as client:
            client.hello()
            client.send(ENVELOPE)
            assert [client.reply().code for _ in range(3)] == [250, 250, 354]
            tap.flowing.clear()
            client.send("Subject: large\r\n\r\n")
            sent = []
            sender = threading.Thread(target=lambda: [sent.append(client.send(b)) for b in blocks])
            sender.start()
            sender.join(1)
            assert len(sent) < len(blocks) and server.memory() - before < 4 << 20
            tap.flowing.set()
            sender.join()
            message = postfix.wait_for_message(client.command(".", 250))
    assert message.partition(b"\n\n")[2] == b"".join(blocks).replace(b"\r\n", b"\n")


def test_piped_connections_count_against_the_limit_until_they_end(mailmire):
    server = mailmire(TRANSPARENT | {"limits": {"per_client": 3}})
    for leave in (Client.close, Client.reset):
        clients = [server.connect(STRANGER) for _ in range(3)]
        for client in clients:
            client.hello()
        assert server.metric("mailmire_sessions", state="relaying") == 3
        with server.connect(STRANGER) as one_more:
            assert one_more.reply().code == 421
        for client in clients:
            leave(client)
        server.wait_for_metric("mailmire_sessions", 0)


@pytest.mark.parametrize("source, command", [
    (ALLOWED, "EHLO a"), (STRANGER, "EHLO a"), (STRANGER, "MAIL FROM:<a@example.net>")])
def test_a_failed_handover_is_a_temporary_error(mailmire, postfix, source, command):
    with Wiretap(postfix.proxy_port) as tap:
        server = mailmire(TRANSPARENT | {"backend": {"address": tap.address}})
        server.wait_for_metric("mailmire_backend_up", 1)
        tap.target_port = postfix.port  # which expects no header
        with server.connect(source) as client:
            client.send(command + "\r\n")
            assert [reply.code for reply in client.replies_until_closed()] == [220, 421]


@pytest.mark.parametrize("relay", ["transparent", "inspect"])
def test_the_greeting_is_421_while_postfix_is_down(mailmire, started, relay):
    postfix = started(Postfix())
    postfix.stop()
    server = mailmire(TRANSPARENT | {"relay": relay, "backend": postfix.backend()})
    for source in (STRANGER, BOT):
        with server.connect(source) as client:
            assert [reply.code for reply in client.replies_until_closed()] == [421]
    postfix.start()
    with server.connect(STRANGER) as client:
        client.hello()
        assert client.send_mail().code == 250


def test_a_stop_lets_a_piped_message_finish(mailmire, postfix):
    server = mailmire(TRANSPARENT)
    with server.connect(STRANGER) as client:
        client.hello()
        client.send(ENVELOPE)
        assert [client.reply().code for _ in range(3)] == [250, 250, 354]
        client.send("Subject: in flight\r\n\r\n")
        server.process.terminate()
        wait_for(lambda: not is_listening(server.port), "the port to close")
        postfix.wait_for_message(client.command(".", 250))
    assert server.process.wait(30) == 0


def test_a_denied_sender_traps_the_next_connection_but_not_other_peoples_mail(
        mailmire, started, dovecot):
    postfix = started(MilteredPostfix(dovecot))
    server = mailmire(TRANSPARENT | {
        "backend": postfix.backend(), "milter": {"address": postfix.milter_address},
        "lists": {"deny": {"senders": ["@bad.example"]}},
        "tarpit": BRISK["tarpit"] | {"max_hold": "1m"}})

    def send_as(sender):
        def script(client):
            client.hello()
            client.send_mail(sender=sender)
        line = visit(server, STRANGER, script)
        return line["verdict"], line["rule"], line["messages"]

    for _ in range(3):
        assert send_as("a@bad.example") == ("trap", "deny.senders", "0")
    assert postfix.log().count(f": connect from unknown[{STRANGER}]") == 2
    assert send_as("a@example.net") == ("pass", "release", "1")
    assert send_as("a@example.net") == ("pass", "none", "1")
    assert server.metric("mailmire_verdicts_total") == 5
