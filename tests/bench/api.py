"""The latency of POST /v1/check through the whole chain on Redis, beside a bare Redis GET.

    python3 -m tests.bench.api [--rate 2000] [--seconds 10] [--json]

Each series sends on a fixed schedule over a pool of connections, whether or not earlier requests
have been answered, and the series take turns second by second. Time spent waiting for a free
connection counts, so a stall is charged to every request that it delays.
"""
import argparse
import contextlib
import gc
import itertools
import json
import re
import select
import socket
import time

from tests.e2e.harness import Mailmire
from tests.e2e.harness.api import Api, api_config
from tests.e2e.harness.redis import Redis

SENDERS, RECIPIENTS, CONNECTIONS = 2000, 100, 32
AIM_MS = 1.0
CONTENT_LENGTH = re.compile(rb"Content-Length: (\d+)\r\n")


def is_whole_http(answer):
    head, gap, body = answer.partition(b"\r\n\r\n")
    return gap and len(body) >= int(CONTENT_LENGTH.search(head + gap)[1])


def is_whole_resp(answer):
    return answer.count(b"\r\n") == 2


class Series:
    """Sends its requests in turn; every answer must hold `expected`."""

    def __init__(self, name, port, requests, is_whole, expected):
        self.name, self.is_whole, self.expected = name, is_whole, expected
        self.requests = itertools.cycle(requests)
        self.idle = [socket.create_connection(("127.0.0.1", port), 30) for _ in range(CONNECTIONS)]
        for connection in self.idle:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.waiting = {}  # for each busy connection, when its request began and its answer so far
        self.times = []

    def run_one_second(self, rate):
        start, starved = time.perf_counter(), False
        for number in range(rate):
            due = start + number / rate
            while (wait := due - time.perf_counter()) > 0:
                starved = False
                self._receive(wait)
            while not self.idle:
                starved = True
                self._receive(None)
            connection = self.idle.pop()
            self.waiting[connection] = (due if starved else time.perf_counter()), b""
            connection.sendall(next(self.requests))
        while self.waiting:
            self._receive(None)

    def _receive(self, wait):
        ready = select.select(self.waiting, [], [], wait or 30)[0]
        assert ready or wait, f"{self.name}: no answer"
        for connection in ready:
            began, answer = self.waiting.pop(connection)
            more = connection.recv(4096)
            assert more, f"{self.name}: the server hung up"
            answer += more
            if not self.is_whole(answer):
                self.waiting[connection] = began, answer
                continue
            self.times.append(time.perf_counter() - began)
            assert self.expected in answer, f"{self.name}: {answer!r}"
            self.idle.append(connection)

    def summary(self):
        times = sorted(self.times)
        return {"series": self.name, "requests": len(times)} | {
            f"p{share}_ms": round(1000 * times[len(times) * share // 100], 3)
            for share in (50, 90, 99)}


def pairs():
    return [(f"sender{n}@example.net", f"user{n % RECIPIENTS}@example.org") for n in range(SENDERS)]


def check_requests(api, file_name):
    requests = []
    for number, (sender, recipient) in enumerate(pairs()):
        body = json.dumps({"action": "send", "account": sender, "to": recipient,
                           "ip": f"10.0.{number // 250}.{number % 250}",
                           "file": {"name": file_name, "size": 48213}})
        requests.append((f"POST /v1/check HTTP/1.1\r\nHost: {api.address}\r\n"
                         f"Authorization: Bearer {api.token}\r\nContent-Length: {len(body)}\r\n"
                         f"\r\n{body}").encode())
    return requests


def make_series(redis, api):
    """Every recipient has file rules and refuses strangers, so no filter has a short cut."""
    for number in range(RECIPIENTS):
        api.set_account(f"user{number}@example.org", unknown_senders=False,
                        blocked_extensions=["js", "vbs"], max_file_size=10 << 20)
    for sender, recipient in pairs():
        api.add_contact(recipient, sender)
    redis.client.set("bare", "value")
    port = int(api.address.rpartition(":")[2])
    return [Series("check, allowed", port, check_requests(api, "report.pdf"), is_whole_http,
                   b'{"allow":true}'),
            Series("check, refused by the last filter", port, check_requests(api, "setup.exe"),
                   is_whole_http, b'"filter":"files"'),
            Series("bare Redis GET", redis.port, [b"*2\r\n$3\r\nGET\r\n$4\r\nbare\r\n"],
                   is_whole_resp, b"value")]


def measure(rate=2000, seconds=10):
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(Redis())
        node = stack.enter_context(Mailmire({
            "api": api_config(timeout="1h"), "store": redis.config, "workers": 1,
            "filters": {"files": {"blocked_extensions": ["exe", "scr"]}}}))
        every = make_series(redis, Api(node))
        gc.disable()
        stack.callback(gc.enable)
        for _ in range(seconds):
            for series in every:
                series.run_one_second(rate)
        failures = node.metric("mailmire_filter_results_total", result="fail")
        assert not failures, "some filters were skipped, so these are not the whole chain's times"
        return [series.summary() for series in every]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rate", type=int, default=2000, help="requests a second")
    parser.add_argument("--seconds", type=int, default=10, help="for each series")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    rows = measure(options.rate, options.seconds)
    if options.json:
        print(json.dumps(rows))
        return
    print(f"{f'At {options.rate} a second':36}{'p50 ms':>9}{'p90 ms':>9}{'p99 ms':>9}")
    for row in rows:
        print(f"{row['series']:36}{row['p50_ms']:9.3f}{row['p90_ms']:9.3f}{row['p99_ms']:9.3f}")
    met = all(row["p99_ms"] < AIM_MS for row in rows[:-1])
    print(f"The aim, a check's p99 under {AIM_MS:g} ms, is {'met' if met else 'missed'}.")


if __name__ == "__main__":
    main()
