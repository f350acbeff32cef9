"""Numbered messages through mailmire to Postfix, among trapped bots, while things break.

The seed fixes the messages, the faults, and the count of accepted messages at which each fault
comes. Where in a dialogue it strikes is up to the scheduler.
"""
import collections
import contextlib
import random
import re
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from .client import Client
from .waiting import wait_for

BOT_NETWORK = "127.66.0.0/16"
SENDERS = 6
_BOTS = 40


def body_of(seed, number):
    """Mostly a few kilobytes, sometimes 300, with lines that need dot-stuffing."""
    chance = random.Random(f"{seed} {number}")
    lines = 4000 if chance.random() < 0.01 else chance.randrange(100)
    starts = (b"", b"", b"", b".", b"..", b"QUIT ")
    return b"".join(chance.choice(starts) + chance.randbytes(chance.randrange(70)).hex().encode()
                    + b"\n" for _ in range(lines)) + b"End of %d.\n" % number


def _bot(port, index):
    bot = socket.create_connection(("127.0.0.1", port), 5, (f"127.66.0.{index + 1}", 0))
    bot.sendall(b"EHLO bot.example\r\nMAIL FROM:<bot@bot.example>\r\n"
                b"RCPT TO:<alice@example.org>\r\nDATA\r\nSubject: from a bot\r\n\r\n.\r\n")
    bot.setblocking(False)
    return bot


class FaultRun:
    def __init__(self, proxy, postfix, redis, messages, seed):
        self.proxy, self.postfix, self.redis = proxy, postfix, redis
        self.messages, self.seed = messages, seed
        self.accepted = set()  # (number, attempt) for each 250
        self.bounced = []
        self.setbacks = collections.Counter()
        self.faults = collections.Counter()
        self.most_trapped = 0
        self._over = threading.Event()

    def run(self):
        with ThreadPoolExecutor(SENDERS + 1) as pool:
            try:
                bots = pool.submit(self._keep_bots_coming)
                senders = [pool.submit(self._send_share, index) for index in range(SENDERS)]
                for due, fault in self._schedule():
                    self._wait_until_accepted(due, senders)
                    trapped = self.proxy.metric("mailmire_sessions", state="trapped")
                    self.most_trapped = max(self.most_trapped, trapped)
                    fault()
                    self.faults[fault.__name__] += 1
                self._wait_until_accepted(self.messages, senders)
            finally:
                self._over.set()
            bots.result()

    def delivered(self):
        """How often each (number, attempt) arrived. Raises for a message that was not sent."""
        arrivals = collections.Counter()
        for message in self.postfix.messages():
            head, _, body = message.partition(b"\n\n")
            label = re.search(rb"(?m)^Subject: message (\d+), attempt (\d+)$", head)
            assert label, f"a stray message: {message[:1000]!r}"
            assert body == body_of(self.seed, int(label[1])), f"{label[0]} is damaged"
            assert b"[127.20." in head, f"{label[0]} lost its client's address"
            arrivals[int(label[1]), int(label[2])] += 1
        return arrivals

    def _schedule(self):
        """Every kind of fault, about once in 500 messages.

        Restarts come first in each round, so that the last process lives through the other faults
        and its counters mean something at the end.
        """
        chance = random.Random(self.seed)
        restarts = [self.restart_proxy, self.kill_proxy]
        others = [self.kill_postfix, self.freeze_postfix, self.kill_redis, self.freeze_redis,
                  self.reload_proxy]
        faults = []
        for _ in range(max(1, self.messages // 500)):
            faults += chance.sample(restarts, len(restarts)) + chance.sample(others, len(others))
        gap = self.messages / (len(faults) + 2)
        return [(gap * (index + 0.5 + chance.random()), fault)
                for index, fault in enumerate(faults)]

    def kill_postfix(self):
        self.postfix.kill()
        time.sleep(0.2)
        self.postfix.start()

    def freeze_postfix(self):
        self.postfix.freeze()
        time.sleep(self.proxy_timeout + 0.3)
        self.postfix.thaw()

    def kill_redis(self):
        self.redis.kill()
        self._let_mail_flow()
        self.redis.start()

    def freeze_redis(self):
        self.redis.freeze()
        self._let_mail_flow()
        self.redis.thaw()

    def reload_proxy(self):
        before = len(self.proxy.events("reloaded"))
        self.proxy.signal(signal.SIGHUP)
        wait_for(lambda: len(self.proxy.events("reloaded")) > before, self.proxy.describe)

    def restart_proxy(self):
        assert self.proxy.stop() == 0, self.proxy.describe()
        self.proxy.start()

    def kill_proxy(self):
        assert self.proxy.running, self.proxy.describe()
        self.proxy.kill()
        self.proxy.start()

    @property
    def proxy_timeout(self):
        return float(self.proxy.config["timeouts"]["backend_reply"].removesuffix("s"))

    def _let_mail_flow(self):
        self._wait_until_accepted(min(len(self.accepted) + 2 * SENDERS, self.messages))

    def _wait_until_accepted(self, count, senders=()):
        """Waits for as long as there is progress."""
        def moved_on():
            for sender in senders:
                if sender.done():
                    sender.result()
            return len(self.accepted) > so_far

        while (so_far := len(self.accepted)) < count:
            wait_for(moved_on, lambda: f"mail, after {self.setbacks}, {self.proxy.describe()}", 60)

    def _send_share(self, index):
        """Sends each of its messages until it is accepted, as a mail server would."""
        chance = random.Random(f"{self.seed} sender {index}")
        waiting = collections.deque(range(index, self.messages, SENDERS))
        attempts = collections.Counter()
        while waiting and not self._over.is_set():
            try:
                with Client(self.proxy.port, f"127.20.{index}.{chance.randrange(1, 4)}") as client:
                    self._converse(client, chance, waiting, attempts)
            except OSError as error:
                self.setbacks[error.args[0] if type(error) is _Refused else "connection lost"] += 1
                time.sleep(0.05)

    def _converse(self, client, chance, waiting, attempts):
        self._expect(client.reply())
        self._expect(client.command("EHLO out.example.net"))
        if chance.random() < 0.2:
            self._expect(client.command("STARTTLS"))
            client.handshake()
            self._expect(client.command("EHLO out.example.net"))
        for _ in range(min(chance.randint(1, 5), len(waiting))):
            number = waiting[0]
            attempts[number] += 1
            message = (b"Subject: message %d, attempt %d\n\n" % (number, attempts[number])
                       + body_of(self.seed, number))
            if chance.random() < 0.25:
                self._send_in_chunks(client, message.replace(b"\n", b"\r\n"), chance)
            else:
                self._expect(client.send_mail(message))
            self.accepted.add((number, attempts[number]))
            waiting.popleft()
        client.command("QUIT")

    def _send_in_chunks(self, client, message, chance):
        client.send("MAIL FROM:<sender@example.net>\r\nRCPT TO:<alice@example.org>\r\n")
        self._expect(client.reply())
        self._expect(client.reply())
        cut = chance.randrange(1, len(message))
        for chunk, last in ((message[:cut], b""), (message[cut:], b" LAST")):
            client.send(b"BDAT %d%s\r\n%s" % (len(chunk), last, chunk))
            self._expect(client.reply())

    def _expect(self, reply):
        if reply.code >= 500:
            self.bounced.append(reply)
        if reply.code >= 400:
            raise _Refused(str(reply.code))

    def _keep_bots_coming(self):
        bots = {}
        while not self._over.wait(0.1):
            for index in range(_BOTS):
                with contextlib.suppress(OSError):
                    if index not in bots:
                        bots[index] = _bot(self.proxy.port, index)
                    if not _is_open(bots[index]):
                        bots.pop(index).close()
        for bot in bots.values():
            bot.close()


class _Refused(OSError):
    pass


def _is_open(connection):
    try:
        return bool(connection.recv(65536))
    except OSError as error:
        return isinstance(error, BlockingIOError)
