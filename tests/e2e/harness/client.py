"""An SMTP client that sends exactly the bytes it is given."""
import base64
import ipaddress
import re
import socket
import ssl
import struct
from dataclasses import dataclass

from .waiting import PATIENCE


def proxy_v1(client, port=40000):
    family, server = ("TCP6", "::1") if ":" in client else ("TCP4", "127.0.0.1")
    return f"PROXY {family} {client} {server} {port} 25\r\n".encode()


def proxy_v2(client, port=40000):
    family, server = (0x21, "::1") if ":" in client else (0x11, "127.0.0.1")
    body = b"".join(ipaddress.ip_address(ip).packed for ip in (client, server))
    body += struct.pack("!HH", port, 25)
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", 0x21, family, len(body)) + body


def _encode(data):
    return data.encode() if isinstance(data, str) else data


def _unverified_context():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


@dataclass
class Reply:
    code: int
    lines: list  # without code and line end

    @property
    def text(self):
        return "\n".join(self.lines)


class Client:
    """Connects and reads nothing, so the first reply() is the greeting.

    source: the loopback address to come from, such as "127.3.0.1".
    proxy:  an address to claim in a PROXY v2 header, or a whole header as bytes.
    tls:    True or an SSLContext, for implicit TLS.
    """

    def __init__(self, port, source=None, *, host="127.0.0.1", proxy=None, tls=None,
                 timeout=PATIENCE):
        self.socket = socket.create_connection((host, port), timeout, source and (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.unread = b""
        if proxy:
            self.send(proxy if isinstance(proxy, bytes) else proxy_v2(proxy))
        if tls:
            self.handshake(None if tls is True else tls)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.socket.close()

    def reset(self):
        """Closes with a TCP reset."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def send(self, data):
        self.socket.sendall(_encode(data))

    def receive(self):
        """Whatever arrives next; empty once the server has closed."""
        if self.unread:
            data, self.unread = self.unread, b""
            return data
        return self._receive_more()

    def line(self):
        """One line with its end. Raises ConnectionError if the server closes first."""
        while b"\n" not in self.unread:
            more = self._receive_more()
            if not more:
                raise ConnectionError(f"the server closed the connection after {self.unread!r}")
            self.unread += more
        line, _, self.unread = self.unread.partition(b"\n")
        return line + b"\n"

    def reply(self):
        """One whole reply, which must be well formed."""
        codes, lines = set(), []
        while True:
            line = self.line()
            parts = re.fullmatch(rb"([2-5]\d\d)(?:([ -])(.*))?\r\n", line)
            assert parts, f"not a line of a reply: {line!r}"
            codes.add(int(parts[1]))
            lines.append((parts[3] or b"").decode(errors="replace"))
            if parts[2] != b"-":
                assert len(codes) == 1, f"one reply has the codes {codes}"
                return Reply(codes.pop(), lines)

    def replies_until_closed(self):
        replies = []
        while True:
            try:
                replies.append(self.reply())
            except ConnectionError:
                return replies

    def command(self, line, expect=None):
        """Sends a line with CRLF and returns the reply, whose code must be `expect` if given."""
        self.send(_encode(line) + b"\r\n")
        reply = self.reply()
        assert expect in (None, reply.code), f"{line!r} drew {reply}, not {expect}"
        return reply

    def hello(self, name="client.example.net"):
        """Reads the greeting, and returns the reply to EHLO."""
        greeting = self.reply()
        assert greeting.code == 220, greeting
        return self.command(f"EHLO {name}", 250)

    def handshake(self, context=None, session=None):
        context = context or _unverified_context()
        self.socket = context.wrap_socket(self.socket, server_hostname="localhost", session=session)

    def starttls(self, context=None, session=None):
        self.command("STARTTLS", 220)
        self.handshake(context, session)

    def login(self, user, password):
        secret = base64.b64encode(f"\0{user}\0{password}".encode())
        return self.command(b"AUTH PLAIN " + secret)

    def send_mail(self, message="Subject: test\r\n\r\nHello.\r\n", sender="sender@example.net",
                  to="alice@example.org"):
        """One transaction, after EHLO. Returns the first refusal, or the reply to the last dot."""
        recipients = [to] if isinstance(to, str) else to
        for line in (f"MAIL FROM:<{sender}>", *(f"RCPT TO:<{r}>" for r in recipients), "DATA"):
            reply = self.command(line)
            if reply.code >= 400:
                return reply
        body = re.sub(rb"\r?\n", b"\r\n", _encode(message)).removesuffix(b"\r\n")
        return self.command(re.sub(rb"(?m)^\.", b"..", body) + b"\r\n.")

    def _receive_more(self):
        try:
            return self.socket.recv(65536)
        except (ConnectionResetError, ssl.SSLEOFError):
            return b""
