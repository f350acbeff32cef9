"""What the tests of screening and logins share."""
import contextlib
import json
import threading

from .waiting import wait_for

# A trap or a slowing that is over in a moment.
BRISK = {"tarpit": {"drip": {"lines": 2, "delay": "1ms"}, "slow_total": "100ms", "max_hold": "2s",
                    "fragment": {"bytes": 200, "delay": "1ms"}}}

_reading_log = threading.Lock()


def explain(node, subject, until=lambda found: True):
    """What `mailmire explain` says, once it satisfies `until`."""
    def ask():
        found = json.loads(node.cli("explain", subject, "--json").stdout)
        return until(found) and found
    return wait_for(ask, node.describe)


def evidence(node, subject, pieces=1):
    """The evidence, once there is that much."""
    return explain(node, subject, lambda found: len(found["evidence"]) >= pieces)["evidence"]


def visit(node, source, script, **options):
    """Runs script(client) on one connection, and returns that connection's line of the log."""
    def lines():
        with _reading_log:
            return node.events("connection", client=source)

    earlier = len(lines())  # the kernel may have used the same port before
    # The trap may hang up at any point.
    with node.connect(source, **options) as client, contextlib.suppress(ConnectionError):
        port = str(client.socket.getsockname()[1])
        script(client)
    return wait_for(lambda: [line for line in lines()[earlier:] if line["port"] == port],
                    node.describe)[0]


def deliver(messages=1):
    """The script of an ordinary sender."""
    def script(client):
        client.reply()
        client.command("EHLO client.example.net")
        for _ in range(messages):
            client.send_mail()
    return script


def talk_early(client):
    client.send("EHLO bot.example\r\n")
    client.reply()


def write_to(recipients, sender="sender@example.net"):
    """The script of a sender that tries each recipient, and sends its message if one is taken."""
    def script(client):
        client.reply()
        client.command("EHLO client.example.net")
        if client.command(f"MAIL FROM:<{sender}>").code != 250:
            return
        codes = [client.command(f"RCPT TO:<{recipient}>").code for recipient in recipients]
        if 250 in codes and client.command("DATA").code == 354:
            client.command("Subject: test\r\n\r\nHello.\r\n.")
    return script
