"""The store under a running mailmire: its faults, its logins and its backups."""
import json
import os
import re
import resource
import threading

import pytest

from tests.e2e.harness import Mailmire, wait_for
from tests.e2e.harness.redis import Redis, start_replicated
from tests.e2e.harness.requirements import ROOT

UP = "mailmire_store_up"


def deliver(node, source):
    with node.connect(source) as client:
        client.hello()
        return client.send_mail().code


def blocked(node):
    return set(re.findall(r"ip:[\d.]+", node.cli("blocks", "--json").stdout))


class Traffic(threading.Thread):
    """Sends mail without pause, each message from a new address."""

    MOST = 20000

    def __init__(self, node):
        super().__init__(daemon=True)
        self.node, self.outcomes, self.stopping = node, [], threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.join()

    @staticmethod
    def source(number):
        return f"127.31.{number // 200}.{number % 200 + 1}"

    def run(self):
        while not self.stopping.is_set() and (number := len(self.outcomes)) < self.MOST:
            try:
                self.outcomes.append(deliver(self.node, self.source(number)))
            except (OSError, AssertionError) as error:
                self.outcomes.append(error)

    def send_more(self):
        wanted = len(self.outcomes) + 5
        wait_for(lambda: len(self.outcomes) >= wanted, "more mail")


def test_no_mail_is_refused_while_redis_is_frozen_killed_and_failed_over(mailmire, started):
    master, replica, sentinel = start_replicated(started, quick=False)
    node = mailmire({"store": sentinel.config | {"deadline": "50ms"}})
    with Traffic(node) as traffic:
        def expect(up):
            node.wait_for_metric(UP, up)
            traffic.send_more()

        wait_for(lambda: master.client.keys("mm:v1:{ip:127.31.*"), "what the node learns")
        master.freeze()
        expect(up=0)
        assert node.metric("mailmire_store_waiting_writes") > 0
        master.thaw()
        expect(up=1)
        master.kill()
        expect(up=0)
        master.start()
        expect(up=1)
        wait_for(lambda: replica.client.info("replication")["master_link_status"] == "up")
        sentinel.be_quick()
        master.kill()
        expect(up=0)
        wait_for(lambda: sentinel.master_port() == replica.port, sentinel.describe)
        expect(up=1)

    assert set(traffic.outcomes) == {250}
    node.wait_for_metric("mailmire_store_waiting_writes", 0)
    assert node.metric("mailmire_store_dropped_writes_total") == 0
    last = traffic.source(len(traffic.outcomes) - 1)
    wait_for(lambda: replica.client.keys(f"mm:v1:{{ip:{last}}}*"))
    assert node.events("store_unavailable") and node.events("store_recovered")


def test_it_starts_without_redis_and_leaks_no_connection(mailmire, started):
    redis = started(Redis())
    redis.kill()
    node = mailmire({"store": redis.config})
    assert deliver(node, "127.32.0.1") == 250
    node.wait_for_event("store_unavailable", cause="unreachable")
    assert "Connection refused" in node.cli("export", check=False).stderr
    redis.start()
    wait_for(lambda: redis.client.keys("mm:v1:{ip:127.32.0.1}*"), "the writes that waited")

    def descriptors():
        return len(os.listdir(f"/proc/{node.pid}/fd"))

    before = descriptors()
    for _ in range(4):
        wait_for(lambda: redis.client.client_kill_filter(_type="normal", skipme=True))
    node.wait_for_metric(UP, 1)
    wait_for(lambda: len(redis.client.client_list()) == 2, "one connection beside ours")
    wait_for(lambda: descriptors() <= before + 1, "the old sockets to close")


def test_mail_flows_while_redis_loads_its_data(mailmire, started):
    # The load would take 100 s, so it lasts until the test hurries it.
    redis = started(Redis("key-load-delay 100000", "loading-process-events-interval-bytes 1024",
                          "rdbcompression no"))
    redis.client.mset({f"filler:{number}": "x" * 1024 for number in range(1000)})
    redis.client.save()
    node = mailmire({"store": redis.config})
    redis.kill()
    redis.start()
    node.wait_for_event("store_unavailable", cause="loading")
    assert deliver(node, "127.32.0.2") == 250
    assert redis.client.info("persistence")["loading"]
    redis.client.config_set("key-load-delay", 0)
    wait_for(lambda: not redis.client.info("persistence")["loading"])
    wait_for(lambda: redis.client.keys("mm:v1:{ip:127.32.0.2}*"), "the writes that waited")


def test_the_documented_acl_user_works_over_a_unix_socket(mailmire, started, tmp_path):
    rule = re.search(r"(?m)^user mailmire .*", (ROOT / "docs/store.md").read_text())[0]
    redis = started(Redis(rule.replace("PASSWORD", "s3cret"), password="other"))
    (tmp_path / "password").write_text("s3cret\r\n")
    node = mailmire({"store": {"redis": f"unix://{redis.socket}?db=3", "user": "mailmire",
                               "password_file": tmp_path / "password", "deadline": "5s"}})
    node.cli("block", "192.0.2.1")
    assert deliver(node, "127.32.0.3") == 250
    assert "192.0.2.1" in node.cli("export").stdout
    assert list(redis.client.info("keyspace")) == ["db3"]
    assert not node.events("store_unavailable") and not node.events("store_stream_unreadable")


def test_a_wrong_password_is_reported_and_never_shown(mailmire, started):
    redis = started(Redis(password="p@ss"))
    node = mailmire({"store": {"redis": f"redis://:n0t-it@127.0.0.1:{redis.port}"}})
    node.wait_for_event("store_unavailable", cause="denied")
    failed = node.cli("export", check=False)
    assert failed.returncode == 1 and "WRONGPASS" in failed.stderr
    assert "n0t-it" not in node.log() + failed.stderr
    node.configure({"store": {"redis": f"redis://:p%40ss@localhost:{redis.port}/1"}})
    node.cli("export")


@pytest.mark.parametrize("store, problem", [
    ({"redis": "127.0.0.1:6379"}, "expected redis://"),
    ({"redis": "redis://:s3cret with@host"}, "%-encoded"),
    ({"redis": "rediss://:s3cret@host"}, "TLS to Redis is not supported"),
    ({"redis": "redis://host/main"}, "must be a number"),
    ({"redis": "redis://host", "password_file": "missing"}, "store.password_file"),
    ({"password": "s3cret"}, "needs store.redis"),
    ({"sentinel": {"master": "mail"}}, "at least one Sentinel"),
    ({"redis": "redis://host", "sentinel": {"master": "mail"}}, "not both"),
])
def test_a_bad_store_section_is_refused_with_the_cause(store, problem):
    node = Mailmire({"store": store})
    try:
        refused = node.cli("check-config", check=False)
    finally:
        node.close()
    assert refused.returncode == 2 and problem in refused.stderr
    assert "s3cret" not in refused.stderr


def test_the_embedded_store_survives_kill_9(mailmire):
    node = mailmire()
    node.cli("block", "192.0.2.1")
    assert deliver(node, "127.32.0.4") == 250
    assert "127.32.0.4" in node.cli("export").stdout
    node.kill()
    node.start()
    assert blocked(node) == {"ip:192.0.2.1"}
    assert "127.32.0.4" in node.cli("export").stdout


def test_a_backup_has_what_a_running_node_learned_a_moment_ago(mailmire):
    node = mailmire()
    for source in ("127.32.1.1", "127.32.1.2", "127.32.1.3"):
        assert deliver(node, source) == 250
        assert source in node.cli("export").stdout


def test_a_disk_that_takes_no_writes_stops_no_mail(mailmire):
    node = mailmire()
    limits = resource.prlimit(node.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    assert deliver(node, "127.32.0.5") == 250
    node.wait_for_metric(UP, 0)
    assert deliver(node, "127.32.0.6") == 250
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, limits)
    node.wait_for_metric(UP, 1)
    assert {"127.32.0.5", "127.32.0.6"} <= set(re.findall(r"[\d.]+", node.cli("export").stdout))


def test_a_backup_moves_the_store_to_redis_and_back(mailmire, started, tmp_path):
    redis = started(Redis())
    embedded, shared = mailmire(), mailmire({"store": redis.config})
    embedded.cli("block", "192.0.2.1")
    backup = tmp_path / "backup.jsonl"
    embedded.cli("export", backup)
    assert backup.stat().st_mode & 0o077 == 0

    cut = shared.cli("import", input="".join(backup.read_text().splitlines(True)[:-1]), check=False)
    assert cut.returncode == 2 and "incomplete" in cut.stderr and not blocked(shared)
    shared.cli("import", backup)
    assert not redis.client.exists("mm:v1:notices")
    redis.client.set("mm:v1:{ip:192.0.2.2}:block:all", "from the messenger", ex=600)
    exported = shared.cli("export").stdout
    assert json.loads(exported.splitlines()[0]) == {"format": "mailmire-store", "version": 1}
    embedded.cli("import", input=exported)
    assert blocked(embedded) == blocked(shared) == {"ip:192.0.2.1", "ip:192.0.2.2"}
