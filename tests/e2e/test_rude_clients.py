"""Clients that break every convention. Good mail keeps flowing, and memory stays flat."""
import contextlib
import itertools
import os
import socket
import ssl

import pytest

from tests.e2e.harness import wait_for
from tests.e2e.harness.requirements import SANITIZED

# A sanitizer reserves terabytes, and holds on to what is freed.
MEMORY_CAP = [] if SANITIZED else ["prlimit", f"--data={384 << 20}"]
TRAPPED, UNLISTED = "127.66", "127.22"
ENVELOPE = b"MAIL FROM:<a@example.net>\r\nRCPT TO:<alice@example.org>\r\n"
_numbers = itertools.count(256)


def new_address(network):
    number = next(_numbers)
    return f"{network}.{number >> 8}.{number & 255}"


@pytest.fixture
def start(mailmire, certificates):
    def start(config=None, wrapper=MEMORY_CAP):
        return mailmire({
            "tls": certificates.config, "listen": [{}, {"implicit_tls": True}],
            "lists": {"deny": {"clients": [f"{TRAPPED}.0.0/16"]}},
            "tarpit": {"drip": {"lines": 3, "delay": "1ms"}, "fragment": {"delay": "1ms"}},
        } | (config or {}), wrapper=wrapper)
    return start


def assert_mail_flows(proxy, postfix):
    with proxy.connect(new_address("127.23")) as client:
        client.hello()
        postfix.wait_for_message(client.send_mail())


def descriptors(proxy):
    return len(os.listdir(f"/proc/{proxy.pid}/fd"))


def pour(client, pattern, megabytes=4):
    """Sends without ever reading, until the server stops taking it or hangs up."""
    block = pattern * (65536 // len(pattern))
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    client.socket.settimeout(0.05)
    with contextlib.suppress(OSError):
        for _ in range(16 * megabytes):
            client.send(block)


FLOODS = {
    "an endless command": (b"", b"x"),
    "an endless login": (b"AUTH LOGIN\r\n", b"QUFB"),
    "an endless line in a message": (ENVELOPE + b"DATA\r\n", b"x"),
    "an endless chunk that was refused": (b"BDAT 999999999999 LAST\r\n", b"x"),
    "a flood of NOOP": (b"", b"NOOP\r\n"),
    "a flood of EHLO": (b"", b"EHLO again.example\r\n"),
    "a flood of empty lines": (b"", b"\n"),
    "a flood of recipients": (ENVELOPE, b"RCPT TO:<%s@example.org>\r\n" % (b"x" * 200)),
}


@pytest.mark.parametrize("network", [TRAPPED, UNLISTED], ids=["trapped", "unlisted"])
def test_floods_from_clients_that_never_read_leave_memory_flat(start, postfix, network):
    proxy = start()

    def memory_under_floods():
        with contextlib.ExitStack() as clients:
            for opening, pattern in FLOODS.values():
                client = clients.enter_context(proxy.connect(new_address(network)))
                client.hello()
                client.send(opening)
                pour(client, pattern)
            assert_mail_flows(proxy, postfix)
            return proxy.memory()

    assert_mail_flows(proxy, postfix)
    at_rest = proxy.memory()
    first, second = memory_under_floods(), memory_under_floods()
    if not SANITIZED:  # each round offers 32 MB
        assert first - at_rest < 4 << 20 and second - first < 2 << 20
    proxy.wait_for_metric("mailmire_sessions", 0)


def test_a_byte_now_and_then_does_not_keep_a_command_open(start, postfix):
    proxy = start({"timeouts": {"idle": "2s"}})
    with proxy.connect(new_address(UNLISTED)) as client:
        client.hello()
        client.socket.settimeout(0.2)

        def answer_to_one_more_byte():
            client.send("x")
            with contextlib.suppress(TimeoutError):
                return client.reply()

        assert wait_for(answer_to_one_more_byte, "the proxy to lose patience").code == 421
    assert_mail_flows(proxy, postfix)


def client_hello():
    outgoing = ssl.MemoryBIO()
    handshake = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(
        ssl.MemoryBIO(), outgoing, server_hostname="localhost")
    with contextlib.suppress(ssl.SSLWantReadError):
        handshake.do_handshake()
    return outgoing.read()


def test_stalled_handshakes_are_given_up(start, postfix):
    proxy = start({"timeouts": {"handshake": "1s"}})
    hello = client_hello()
    with contextlib.ExitStack() as stack:
        stalled = []
        for network, listener, sent in itertools.product(
                (TRAPPED, UNLISTED), (0, 1), (b"", hello[:3], hello[:100], hello, b"EHLO x\r\n")):
            client = stack.enter_context(proxy.connect(new_address(network), listener))
            if listener == 0:
                client.hello()
                client.command("STARTTLS", 220)
            client.send(sent)
            stalled.append(client)
        assert_mail_flows(proxy, postfix)
        for client in stalled:
            while client.receive():
                pass
        proxy.wait_for_metric("mailmire_sessions", 0)


STEPS = [b"EHLO a.example\r\n", b"STARTTLS\r\n", b"EHLO a.example\r\n", b"AUTH LOGIN\r\n", b"*\r\n",
         b"MAIL FROM:<a@example.net>\r\n", b"RCPT TO:<alice@example.org>\r\n",
         b"BDAT 22\r\nSubject: cut short\r\n\r\n", b"RSET\r\n", b"MAIL FROM:<a@example.net>\r\n",
         b"RCPT TO:<alice@example.org>\r\n", b"DATA\r\n", b"Subject: cut short\r\n\r\ntext\r\n."]


@pytest.mark.parametrize("network", [TRAPPED, UNLISTED], ids=["trapped", "unlisted"])
def test_a_reset_at_any_point_frees_everything_and_queues_nothing(start, postfix, network):
    proxy = start({"tarpit": {"drip": {"lines": 3, "delay": "1ms"},
                              "fragment": {"bytes": 20, "delay": "1ms"}}})
    assert_mail_flows(proxy, postfix)
    proxy.wait_for_metric("mailmire_sessions", 0)
    at_rest = descriptors(proxy)
    for last, share in itertools.product(range(len(STEPS)), (0, 0.5, 1)):
        client = proxy.connect(new_address(network))
        client.reply()
        for step in STEPS[:last]:
            client.send(step)
            if client.reply().code == 220:
                client.handshake()
        client.send(STEPS[last][:int(share * len(STEPS[last]))])
        client.reset()
    proxy.wait_for_metric("mailmire_sessions", 0)
    wait_for(lambda: descriptors(proxy) <= at_rest, "the descriptors to be closed")
    assert_mail_flows(proxy, postfix)
    assert not postfix.messages("Subject: cut short")


@pytest.mark.parametrize("network", [TRAPPED, UNLISTED], ids=["trapped", "idle"])
def test_mail_flows_when_others_would_take_every_descriptor(start, postfix, network):
    proxy = start(wrapper=["prlimit", "--nofile=200:200"])
    with contextlib.ExitStack() as clients:
        for _ in range(300):
            client = clients.enter_context(proxy.connect(new_address(network)))
            with contextlib.suppress(ConnectionError):
                client.reply()
        for _ in range(3):
            assert_mail_flows(proxy, postfix)
    proxy.wait_for_metric("mailmire_sessions", 0)
