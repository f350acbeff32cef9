"""mailmire on a real Redis Cluster of three masters."""
import concurrent.futures
import json
import re

from tests.e2e.harness import wait_for
from tests.e2e.harness.redis import Cluster
from tests.e2e.harness.requirements import ROOT
from tests.e2e.harness.traffic import Traffic, blocked, deliver

UP = "mailmire_store_up"


def subject(address):
    return f"{{ip:{address}}}"


def address_on(cluster, master, network):
    """An IP address whose keys that master has."""
    return next(address for address in (f"{network}.{last}" for last in range(1, 255))
                if cluster.owner(subject(address)) is master)


def test_no_mail_is_refused_while_slots_move_and_a_master_is_killed(mailmire, started):
    cluster = Cluster(started)
    first, second, _ = cluster.masters
    replica = cluster.add_replica(first)
    node = mailmire({"store": cluster.config | {"deadline": "50ms"}})
    with Traffic(node) as traffic:
        # The slots of clients that have been, and of those that are about to come.
        for number in range(40):
            key = subject(traffic.source(number if number % 2 else len(traffic.outcomes) + 1))
            target = cluster.masters[(cluster.masters.index(cluster.owner(key)) + 1) % 3]
            cluster.move_slot(key, target, lambda: traffic.send_more(1))
        traffic.send_more()
        node.wait_for_metric("mailmire_store_waiting_writes", 0)
        first.client.execute_command("WAIT", 1, 20_000)

        first.kill()
        node.wait_for_metric(UP, 0)
        traffic.send_more()
        after_the_kill = len(traffic.outcomes) - 4
        cluster.be_quick()
        node.wait_for_event("store_failover", to=f"127.0.0.1:{replica.port}")
        node.wait_for_metric(UP, 1)
        traffic.send_more()

    assert set(traffic.outcomes) == {250}
    node.wait_for_metric("mailmire_store_waiting_writes", 0)
    assert node.metric("mailmire_store_dropped_writes_total") == 0
    # What the master had not yet passed to its replica is lost with it, and nothing else.
    cluster.masters[0] = replica
    kept = {traffic.source(number) for number in range(len(traffic.outcomes))
            if number >= after_the_kill
            or cluster.owner(subject(traffic.source(number))) is not first}
    wait_for(lambda: kept <= set(re.findall(r"ip:([\d.]+)", " ".join(cluster.keys("*")))),
             "every client's record")
    node.configure({"store": {"deadline": "5s", "cluster": {
        "addresses": [f"127.0.0.1:{master.port}" for master in (first, second)]}}})
    node.cli("block", address_on(cluster, first, "192.0.2"))


def test_a_site_moves_onto_a_cluster_with_tls_and_the_documented_acl(mailmire, started,
                                                                     certificates):
    rule = re.search(r"(?m)^user mailmire .*", (ROOT / "docs/store.md").read_text())[0]
    cluster = Cluster(started, rule.replace("PASSWORD", "s3cret"), "appendonly yes",
                      tls=certificates)
    old = mailmire()
    addresses = [address_on(cluster, master, "192.0.2") for master in cluster.masters]
    for address in addresses:
        old.cli("block", address)
    old.cli("trust", "init")
    old.cli("trust", "vouch", "198.51.100.0/24")
    assert deliver(old, "127.33.0.1") == 250
    backup = old.cli("export").stdout

    node = mailmire({"store": cluster.config | {"user": "mailmire", "password": "s3cret"}})
    node.cli("import", input=backup)

    def content(text):
        lines = [json.loads(line) for line in text.splitlines()[1:-1]]
        return {line["key"]: line | {"expires": "expires" in line} for line in lines
                if line["key"] != "trust:version"}

    assert content(node.cli("export").stdout) == content(backup)
    assert blocked(node) == {f"ip:{address}" for address in addresses}
    for master, address in zip(cluster.masters, addresses):
        assert master.client.exists(f"mm:v1:{subject(address)}:block:all")
    assert deliver(node, "127.33.0.2") == 250
    assert not node.events("store_unavailable") and not node.events("store_stream_unreadable")

    def doctor():
        return [line for line in node.cli("doctor", check=False).stdout.splitlines()
                if "redis" in line.lower()]

    assert any("keeps its data" in line for line in doctor())
    cluster.masters[2].kill()
    assert any(str(cluster.masters[2].port) in line for line in doctor())
    node.configure({"store": {"cluster": None, "redis": cluster.masters[0].url}})
    assert any("store.cluster.addresses" in line for line in doctor())


def test_counts_limits_and_blocks_hold_on_a_cluster(mailmire, started):
    cluster = Cluster(started)
    nodes = [mailmire({"store": cluster.config, "anomaly": {"failures": 3}})
             for _ in range(2)]
    events = cluster.owner("mm:v1:events").client
    group = ("mm:v1:events", "mailmire")

    def all_are_acknowledged(last):
        groups = events.xinfo_groups(group[0])
        return groups and groups[0]["last-delivered-id"] == last and not groups[0]["pending"]

    # An event counts once for the account and once for the address, which are on two masters.
    account = "{account:ann@example.org}"
    other = next(master for master in cluster.masters if master is not cluster.owner(account))
    address = address_on(cluster, other, "192.0.2")
    for _ in range(3):
        last = events.xadd(group[0], {"kind": "auth_failure", "account": "ann@example.org",
                                      "ip": address})
    wait_for(lambda: all_are_acknowledged(last), "the events to be counted")
    assert len(cluster.keys("*:block:auth")) == 2 and not cluster.keys("*:login:failures")
    events.xgroup_setid(*group, "0")
    wait_for(lambda: all_are_acknowledged(last), "the events to be read again")
    assert not cluster.keys("*:login:failures")

    # Of twelve guesses at once, through two nodes, no more than the limit reach Postfix.
    def guess(number):
        with nodes[number % 2].connect(f"127.33.1.{number + 1}") as client:
            client.hello()
            return client.login("bob@example.org", f"guess {number}").code

    with concurrent.futures.ThreadPoolExecutor(12) as pool:
        codes = list(pool.map(guess, range(12)))
    assert sorted(codes) == [454] * 9 + [535] * 3

    # With one master gone, another's blocks are still set, enforced and lifted.
    down = cluster.owner("mm:v1:notices")
    up = next(master for master in cluster.masters if master is not down)
    down.kill()
    source = address_on(cluster, up, "127.33.2")
    nodes[0].cli("block", source, "--scope", "send")
    with nodes[1].connect(source) as client:
        client.hello()
        assert client.command("MAIL FROM:<a@example.net>").code // 100 == 4
    nodes[0].cli("unblock", source)
    assert deliver(nodes[1], source) == deliver(nodes[1], address_on(cluster, down, "127.33.2")) \
        == 250


def test_a_revocation_that_a_dead_master_cut_short_is_finished_later(mailmire, started):
    cluster = Cluster(started)
    node = mailmire({"store": cluster.config})
    node.stop()
    holder = next(other for other in cluster.masters[1:] if other is not cluster.owner("{trust}"))
    address = address_on(cluster, holder, "192.0.2")
    level = f"mm:v1:{subject(address)}:trust"
    node.cli("trust", "init")
    node.cli("trust", "vouch", address)
    holder.client.save()
    holder.kill()
    assert node.cli("trust", "revoke", address, check=False).returncode == 1
    assert cluster.owner("{trust}").client.keys("*unfinished*")
    holder.start()
    wait_for(lambda: holder.sees(3), "the master to be back")
    assert holder.client.exists(level)
    node.start()
    wait_for(lambda: not cluster.keys(level) and not cluster.keys("*unfinished*"),
             lambda: f"the repair, among {cluster.keys('*')}")
