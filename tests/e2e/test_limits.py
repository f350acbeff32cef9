"""Limits on connections, and on what one connection may do."""
import contextlib
import time

import pytest

from tests.e2e.harness import wait_for

DENIED = {"deny": {"clients": ["127.24.9.0/24"]}}


@pytest.fixture
def keep():
    """keep(client) closes it when the test ends."""
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


def greeted(client):
    assert client.reply().code == 220
    return client


def test_the_count_for_a_client_is_exact_across_workers(mailmire, keep):
    server = mailmire({"workers": 4, "limits": {"per_client": 5}})
    clients = [keep(server.connect("127.24.0.1")) for _ in range(20)]
    admitted = [client for client in clients if client.reply().code == 220]
    assert len(admitted) == 5
    assert server.metric("mailmire_connections_refused_total", limit="per_client") == 15
    greeted(keep(server.connect("127.24.0.2")))

    admitted[0].send("QUIT\r\n")
    admitted[0].replies_until_closed()
    greeted(keep(server.connect("127.24.0.1")))
    refused = keep(server.connect("127.24.0.1"))
    assert [reply.code for reply in refused.replies_until_closed()] == [421]


def test_an_ipv6_client_is_its_slash_64_and_allowed_clients_are_exempt(mailmire, keep):
    server = mailmire({"limits": {"per_client": 1}, "listen": [{"proxy_from": "127.0.0.1"}],
                       "lists": {"allow": {"clients": ["192.0.2.1"]}}})
    addresses = ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1", "192.0.2.1", "192.0.2.1"]
    codes = [keep(server.connect(proxy=address)).reply().code for address in addresses]
    assert codes == [220, 421, 220, 220, 220]


def test_when_full_the_longest_trapped_goes_first_then_the_longest_idle(mailmire, keep):
    server = mailmire({"limits": {"connections": 4}, "lists": DENIED})
    lately_idle, long_idle, long_trapped, lately_trapped = (
        greeted(keep(server.connect(source)))
        for source in ("127.24.1.1", "127.24.1.2", "127.24.9.1", "127.24.9.2"))
    lately_idle.command("NOOP", 250)
    for victim, last_words in ((long_trapped, []), (lately_trapped, []), (long_idle, [421]),
                               (lately_idle, [421])):
        greeted(keep(server.connect("127.24.1.3"))).command("MAIL FROM:<a@example.net>", 250)
        assert [reply.code for reply in victim.replies_until_closed()] == last_words
    assert keep(server.connect("127.24.1.4")).reply().code == 421
    assert server.metric("mailmire_sessions") == 4


def test_the_open_file_limit_is_raised_and_running_out_stops_no_mail(mailmire, keep):
    server = mailmire({"lists": DENIED}, wrapper=["prlimit", "--nofile=40:50"])
    assert server.metric("mailmire_connection_limit") == 25
    for host in range(1, 80):
        greeted(keep(server.connect(f"127.24.9.{host}")))
    with server.connect("127.24.2.1") as client:
        client.hello()
        assert client.send_mail().code == 250
    assert server.events("accept_failed")


def test_a_long_line_is_refused_at_once_and_an_endless_one_ends_the_session(mailmire):
    with mailmire({"limits": {"line_length": 1000}}).connect() as client:
        client.hello()
        client.send("NOOP " + "x" * 2000)
        assert client.reply().code == 500
        client.command("QUIT\r\nNOOP", 250)
        client.send("x" * 20_000)
        assert [reply.code for reply in client.replies_until_closed()] == [500, 421]


def test_recipients_past_the_limit_are_deferred_and_the_rest_get_the_message(mailmire, postfix):
    with mailmire({"limits": {"recipients": 2}}).connect() as client:
        client.hello()
        client.command("MAIL FROM:<a@example.net>", 250)
        codes = [client.command(f"RCPT TO:<r{n}@example.org>").code for n in range(40)]
        assert codes == [250] * 2 + [452] * 38
        client.command("DATA", 354)
        postfix.wait_for_message(client.command(".", 250))


@pytest.mark.parametrize("line, codes", [("WHAT", [500] * 3), ("NOOP", [250] * 4)])
def test_errors_and_junk_commands_are_limited(mailmire, line, codes):
    with mailmire({"limits": {"errors": 3, "junk_commands": 4}}).connect() as client:
        client.send(f"{line}\r\n" * 10)
        assert [reply.code for reply in client.replies_until_closed()] == [220, *codes, 421]


def test_an_idle_client_and_a_stalled_handshake_time_out(mailmire, certificates):
    server = mailmire({"timeouts": {"idle": "500ms", "handshake": "500ms"},
                       "tls": certificates.config, "listen": [{}, {"implicit_tls": True}]})
    with server.connect() as idle, server.connect(listener=1) as stalled:
        assert [reply.code for reply in idle.replies_until_closed()] == [220, 421]
        assert stalled.receive() == b""
    server.wait_for_metric("mailmire_sessions", 0)


def test_our_own_delays_do_not_count_as_idleness(mailmire):
    server = mailmire({"timeouts": {"idle": "1s"}, "lists": DENIED,
                       "tarpit": {"drip": {"lines": 1, "delay": "1500ms"},
                                  "fragment": {"delay": "1ms"}}})
    with greeted(server.connect("127.24.9.1")) as client:
        start = time.monotonic()
        client.command("HELO bot", 250)
        assert time.monotonic() - start > 1.4
        client.command("MAIL FROM:<a@example.net>", 250)
        assert client.receive() == b""
    wait_for(lambda: server.events("connection", end="timeout"), "the idle timeout")
