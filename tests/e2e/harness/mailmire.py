"""The program under test."""
import http.client
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import yaml

from .client import Client
from .ports import free_port
from .process import Process
from .requirements import BINARY
from .waiting import PATIENCE, wait_for

_FIELD = re.compile(r'([\w.]+)=(?:"((?:[^"\\]|\\.)*)"|(\S*))')
_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")


def _fields(text):
    return {key: plain or re.sub(r"\\(.)", r"\1", quoted)
            for key, quoted, plain in _FIELD.findall(text)}


def parse_log_line(line):
    """A line of either log format as a dict of strings."""
    if line.startswith("{"):
        return {key: str(value) for key, value in json.loads(line).items()}
    return _fields(line)


def _merge(base, changes):
    """Dicts merge, None removes a key, and anything else replaces."""
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merge(merged[key] if isinstance(merged.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged


def _has(found, wanted):
    return all(found.get(key) == str(value) for key, value in wanted.items())


class Mailmire(Process):
    """`mailmire run`, on `config` merged over defaults that suit a test.

    A listener without an address gets a free port; `ports` has them all and `port` the first.
    `wrapper` is a command to run it under, such as prlimit. Closing it raises if it crashed.
    """

    def __init__(self, config=None, *, environment=None, wrapper=(), subcommand="run"):
        super().__init__("mailmire", environment)
        self._wrapper, self._subcommand = wrapper, subcommand
        self._events, self._parsed_bytes = [], 0
        self.ports = []
        self.config_file = self.folder / "mailmire.yaml"
        self.state_dir = self.folder / "state"
        self.config = {
            "hostname": "mx.example.org",
            "state_dir": str(self.state_dir),
            "workers": 2,
            "listen": [{}],
            "backend": {"address": f"127.0.0.1:{free_port()}"},
            "metrics": {"address": f"127.0.0.1:{free_port()}"},
            "screen": {"greet_wait": "0s", "resolvers": [f"127.0.0.1:{free_port()}"]},
        }
        self.configure(config or {})

    @property
    def port(self):
        return self.ports[0]

    def configure(self, changes):
        """Merges `changes` into the configuration file. The running program is not told."""
        self.config = _merge(self.config, changes)
        listeners = []
        for index, listener in enumerate(self.config.get("listen", [])):
            listener = {"address": listener} if isinstance(listener, str) else dict(listener)
            port = self.ports[index] if index < len(self.ports) else free_port()
            listeners.append({"address": f"127.0.0.1:{port}"} | listener)
        self.config["listen"] = listeners
        self.ports = [int(listener["address"].rpartition(":")[2]) for listener in listeners]
        plain = json.loads(json.dumps(self.config, default=str))  # paths and tuples
        self.config_file.write_text(yaml.safe_dump(plain, allow_unicode=True), encoding="utf-8")

    def command(self):
        self._starts = len(self.events("ready"))
        return [*self._wrapper, BINARY, self._subcommand, "--config", self.config_file]

    def is_ready(self):
        return len(self.events("ready")) > self._starts

    def connect(self, source=None, listener=0, **options):
        """A raw Client, which has not read the greeting yet."""
        return Client(self.ports[listener], source, **options)

    def cli(self, *arguments, check=True, **options):
        """Runs a subcommand on this configuration, and returns the CompletedProcess."""
        done = subprocess.run(
            [BINARY, *map(str, arguments), "--config", self.config_file], capture_output=True,
            text=True, env=os.environ | self.environment, timeout=2 * PATIENCE, **options)
        assert done.returncode >= 0 and not _SANITIZER_REPORT.search(done.stderr), done.stderr
        assert not check or done.returncode == 0, f"status {done.returncode}: {done.stderr}"
        return done

    def signal(self, number):
        self.process.send_signal(number)

    def events(self, event=None, **fields):
        """The log lines so far that have this event and these fields, as dicts of strings."""
        with self.log_file.open("rb") as log:
            log.seek(self._parsed_bytes)
            lines = log.read().split(b"\n")[:-1]
        self._parsed_bytes += sum(len(line) + 1 for line in lines)
        self._events += [parse_log_line(line.decode(errors="replace")) for line in lines]
        wanted = fields | ({"event": event} if event else {})
        return [found for found in self._events if _has(found, wanted)]

    def wait_for_event(self, event=None, **fields):
        """The latest such log line, once there is one."""
        return wait_for(lambda: self.events(event, **fields),
                        lambda: f"{event} {fields} from {self.describe()}")[-1]

    def metrics(self):
        """The whole /metrics page."""
        connection = http.client.HTTPConnection(self.config["metrics"]["address"], timeout=PATIENCE)
        try:
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()
        finally:
            connection.close()

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels; 0 if there is none."""
        series = re.findall(rf"(?m)^{name}(\{{.*\}})? (\S+)$", self.metrics())
        return sum(float(value) for found, value in series if _has(_fields(found), labels))

    def wait_for_metric(self, name, value, /, **labels):
        wait_for(lambda: self.metric(name, **labels) == value,
                 lambda: f"{name}{labels} to be {value}, not {self.metric(name, **labels)}")

    def memory(self):
        """Anonymous resident memory, in bytes."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1])

    def stop(self):
        """Sends SIGTERM, and returns the exit status. Raises if it crashed or would not end."""
        status = super().stop()
        assert status is None or status >= 0 or status == -signal.SIGTERM, (
            f"signal {-status} ended {self.describe()}")
        return status

    def close(self):
        try:
            self.stop()
            log = self.log()
            report = _SANITIZER_REPORT.search(log)
            assert not report, log[max(0, report.start() - 200):][:8000]
        finally:
            super().close()
