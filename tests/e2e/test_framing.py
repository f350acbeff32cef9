"""mailmire and Postfix always agree on where a command or message ends."""
import re

import pytest

from tests.e2e.harness.wiretap import Wiretap

ENVELOPE = b"MAIL FROM:<a@example.net>\r\nRCPT TO:<alice@example.org>\r\nDATA\r\n"


@pytest.fixture
def tap(postfix):
    with Wiretap(postfix.proxy_port) as wiretap:
        yield wiretap


def test_no_spelling_of_a_lone_dot_starts_a_second_message(mailmire, postfix, tap):
    server = mailmire({"backend": {"address": tap.address}})
    ends = [b"\n", b"\r", b"\r\n", b"\r\r\n", b"\n\r", b"\0\r\n"]
    spellings = [a + b"." + b for a in ends for b in ends if b"\r\n.\r\n" not in a + b"." + b]
    with server.connect("127.22.0.1") as client:
        client.hello()
        client.send(ENVELOPE + b"Subject: one\r\n\r\n"
                    + b"".join(b"x" + dot + ENVELOPE + b"smuggled\r\n" for dot in spellings)
                    + b".\r\nQUIT\r\n")
        replies = client.replies_until_closed()
    assert [reply.code for reply in replies] == [250, 250, 354, 250, 221]
    assert postfix.wait_for_message(replies[3]).count(b"smuggled") == len(spellings)
    body = tap.sent[-1].partition(b"DATA\r\n")[2]
    assert not re.search(rb"\r(?!\n)|(?<!\r)\n", body) and body.count(b"\n.\r") == 1


def test_only_a_named_legacy_network_may_end_a_message_with_bare_line_feeds(mailmire, postfix):
    server = mailmire({"bare_newline_clients": ["127.22.1.0/24"], "timeouts": {"idle": "1s"}})
    for source, code in (("127.22.1.1", 250), ("127.22.2.1", 421)):
        with server.connect(source) as client:
            client.reply()
            client.send(b"HELO printer\n" + ENVELOPE.replace(b"\r", b"") + b"Subject: scan\n\n.\n")
            assert [client.reply().code for _ in range(5)] == [250, 250, 250, 354, code]


def test_plain_text_behind_starttls_is_discarded(mailmire, certificates):
    server = mailmire({"tls": certificates.config})
    with server.connect() as client:
        client.hello()
        client.send(b"STARTTLS\r\n" + b"MAIL FROM:<injected@example.net>\r\n" * 300)
        assert client.reply().code == 220
        client.handshake()
        client.command("RCPT TO:<alice@example.org>", 503)


def test_a_clients_handover_commands_never_reach_postfix(mailmire, tap):
    server = mailmire({"backend": {"address": tap.address}})
    with server.connect("127.22.0.2") as client:
        client.hello()
        assert client.send_mail().code == 250
        for line in ("XCLIENT ADDR=127.0.0.1", " \txclient ADDR=127.0.0.1",
                     "XFORWARD ADDR=127.0.0.1", "PROXY TCP4 127.0.0.1 127.0.0.1 1 25"):
            assert client.command(line).code >= 500
        client.send("BDAT 24\r\nXCLIENT ADDR=127.0.0.1\r\n")
        assert client.reply().code == 503
        assert client.send_mail(to="far@elsewhere.example").code == 554
    assert b"127.0.0.1" not in tap.sent[-1]
