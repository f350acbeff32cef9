"""The latency of POST /v1/check through the whole chain on Redis, beside a bare Redis GET.

    python3 -m tests.bench.api [--rate 2000] [--seconds 10] [--json]

Each series has one connection and a fixed schedule, and the series take turns second by second. A
request that falls due while the one before is unanswered has that wait added to its time, so a
stall counts against every request that it delays.
"""
import argparse
import contextlib
import gc
import json
import re
import socket
import time

from tests.e2e.harness import Mailmire
from tests.e2e.harness.api import Api, api_config
from tests.e2e.harness.redis import Redis

SENDERS, RECIPIENTS = 2000, 100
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
        self.name, self.requests, self.is_whole, self.expected = name, requests, is_whole, expected
        self.socket = socket.create_connection(("127.0.0.1", port), 30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.times = []

    def run_one_second(self, rate):
        start, backlog = time.perf_counter(), 0.0
        for number in range(rate):
            request = self.requests[len(self.times) % len(self.requests)]
            time.sleep(max(0, start + number / rate - time.perf_counter()))
            latency = backlog + self._time(request)
            self.times.append(latency)
            backlog = max(0, latency - 1 / rate)

    def _time(self, request):
        sent, answer = time.perf_counter(), b""
        self.socket.sendall(request)
        while not answer or not self.is_whole(answer):
            more = self.socket.recv(4096)
            assert more, f"{self.name}: the server hung up"
            answer += more
        taken = time.perf_counter() - sent
        assert self.expected in answer, f"{self.name}: {answer!r}"
        return taken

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
