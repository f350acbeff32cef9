"""Real Redis servers, Sentinels and clusters."""
import os

import redis
from redis.crc import key_slot

from .ports import free_port
from .process import Process
from .requirements import TOOLS, tool
from .waiting import PATIENCE, wait_for

# A test on a busy machine must not take a late answer for an outage.
_DEADLINE = "5s"

SLOTS = 16384


def _program():
    """Valkey where Debian has it, unless MAILMIRE_REDIS=redis."""
    usual = "valkey" if (TOOLS / "usr/bin/valkey-server").exists() else "redis"
    return tool(os.environ.get("MAILMIRE_REDIS", usual) + "-server")


class Redis(Process):
    """`options` are lines of redis.conf. `client` speaks to it, in text, as a messenger would.

    Give a node `{"store": server.config}`. The server keeps nothing over a restart.
    With `tls`, which is Certificates, its port speaks only TLS and demands a client certificate.
    """

    def __init__(self, *options, password=None, tls=None):
        super().__init__("redis")
        self.port = free_port()
        self.socket = self.folder / "redis.sock"
        self.url = f"{'rediss' if tls else 'redis'}://127.0.0.1:{self.port}"
        self.shared_config = {"deadline": _DEADLINE}
        self.client = redis.Redis(unix_socket_path=str(self.socket), password=password,
                                  decode_responses=True, socket_timeout=PATIENCE)
        ports = [f"port {self.port}"]
        if tls:
            self.shared_config["tls"] = {"ca": str(tls.root)} | tls.config
            ports = ["port 0", f"tls-port {self.port}", f"tls-cert-file {tls.chain}",
                     f"tls-key-file {tls.key}", f"tls-ca-cert-file {tls.root}",
                     "tls-replication yes"]
        self.config = {"redis": self.url} | self.shared_config
        self.config_file = self.folder / "redis.conf"
        self.config_file.write_text("\n".join([
            "bind 127.0.0.1", *ports, f"unixsocket {self.socket}", 'save ""',
            "repl-diskless-sync-delay 0", f"requirepass {password}" if password else "",
            *options, ""]))

    def command(self):
        return [_program(), self.config_file]

    def is_ready(self):
        try:
            return self.client.ping()
        except redis.BusyLoadingError:
            return True
        except redis.ConnectionError:
            return False

    def close(self):
        self.client.connection_pool.disconnect()
        super().close()


class Sentinel(Redis):
    """Watches `master`. After be_quick(), it promotes a replica soon after the master is lost."""

    NAME = "mail"

    def __init__(self, master, tls=None):
        super().__init__(f"sentinel monitor {self.NAME} 127.0.0.1 {master.port} 1",
                         f"sentinel down-after-milliseconds {self.NAME} 600000",
                         f"sentinel failover-timeout {self.NAME} 3000", tls=tls)
        self.config_file.write_text(self.config_file.read_text().replace('save ""', ""))
        self.config = {"sentinel": {"master": self.NAME, "addresses": [f"127.0.0.1:{self.port}"]},
                       **self.shared_config}

    def command(self):
        return [*super().command(), "--sentinel"]

    def be_quick(self):
        self.client.sentinel_set(self.NAME, "down-after-milliseconds", 1000)

    def master_port(self):
        return self.client.sentinel_get_master_addr_by_name(self.NAME)[1]


def start_replicated(started, quick=True):
    """A master, its replica and a Sentinel that knows them both."""
    master = started(Redis())
    replica = started(Redis(f"replicaof 127.0.0.1 {master.port}"))
    wait_for(lambda: replica.client.info("replication")["master_link_status"] == "up", "a replica")
    sentinel = started(Sentinel(master))
    wait_for(lambda: any(found.get("master-link-status") == "ok"
                         for found in sentinel.client.sentinel_slaves(Sentinel.NAME)),
             sentinel.describe)
    if quick:
        sentinel.be_quick()
    return master, replica, sentinel


class ClusterNode(Redis):
    def __init__(self, *options, tls=None, **more):
        self.bus_port = free_port()
        super().__init__("cluster-enabled yes", f"cluster-port {self.bus_port}",
                         "cluster-require-full-coverage no", "cluster-replica-validity-factor 0",
                         "tls-cluster yes" if tls else "", *options, tls=tls, **more)

    def cluster(self, *words):
        """Sends a CLUSTER command, and returns the reply as it came."""
        return self.client.execute_command("cluster", *words)

    def sees(self, nodes):
        """Whether it finds the cluster working, and knows that many nodes."""
        return ("cluster_state:ok" in (info := self.cluster("INFO"))
                and f"cluster_slots_ok:{SLOTS}" in info
                and f"cluster_known_nodes:{nodes}\r" in info
                and "handshake" not in self.cluster("NODES"))


class Cluster:
    """Three masters with a third of the slots each. The arguments are those of Redis.

    Give a node `{"store": cluster.config}`, which names only the first master.
    """

    def __init__(self, started, *options, **more):
        self._start = lambda: started(ClusterNode(*options, **more))
        self.masters = [self._start() for _ in range(3)]
        self.nodes = list(self.masters)
        self._owners = [self.masters[slot * 3 // SLOTS] for slot in range(SLOTS)]
        for number, master in enumerate(self.masters):
            slots = [slot for slot in range(SLOTS) if self._owners[slot] is master]
            master.cluster("SET-CONFIG-EPOCH", number + 1)
            master.cluster("ADDSLOTSRANGE", slots[0], slots[-1])
        for master in self.masters:
            self._introduce(master)
        self._wait_until_formed()
        first = self.masters[0]
        self.config = {"cluster": {"addresses": [f"127.0.0.1:{first.port}"]}} | first.shared_config

    def _introduce(self, node):
        for other in self.nodes[:self.nodes.index(node)]:
            node.cluster("MEET", "127.0.0.1", other.port, other.bus_port)

    def _wait_until_formed(self):
        wait_for(lambda: all(node.sees(len(self.nodes)) for node in self.nodes), "the cluster")

    def owner(self, key):
        """The master that has this key's slot, unless a fail-over has replaced it."""
        return self._owners[key_slot(key.encode())]

    def keys(self, pattern):
        return [key for master in self.masters for key in master.client.keys(pattern)]

    def add_replica(self, master):
        replica = self._start()
        self.nodes.append(replica)
        self._introduce(replica)
        self._wait_until_formed()
        replica.cluster("REPLICATE", master.cluster("MYID"))
        wait_for(lambda: replica.client.info("replication").get("master_link_status") == "up"
                 and all(" slave " in node.cluster("NODES") for node in self.masters), "a replica")
        return replica

    def be_quick(self):
        """From now on, a master that is lost is replaced within a few seconds."""
        for node in self.nodes:
            if node.running:
                node.client.config_set("cluster-node-timeout", 1000)

    def _wait_for_agreement(self):
        """A master that takes a slot raises its epoch past the highest that it knows. If it has not
        heard of the last move, its claim can lose, and the nodes then disagree for good."""
        def view(node):
            rows = (line.split() for line in node.cluster("NODES").splitlines())
            return frozenset((name, epoch, *slots)
                             for name, _, flags, _, _, _, epoch, _, *slots in rows
                             if "master" in flags)
        wait_for(lambda: len(set(map(view, self.nodes))) == 1, "one slot map on every node")

    def move_slot(self, key, target, meanwhile=lambda: None):
        """Moves the key's slot as redis-cli does. `meanwhile` is called after each key."""
        slot, source = key_slot(key.encode()), self.owner(key)
        target.cluster("SETSLOT", slot, "IMPORTING", source.cluster("MYID"))
        source.cluster("SETSLOT", slot, "MIGRATING", target.cluster("MYID"))
        while keys := source.cluster("GETKEYSINSLOT", slot, 1):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 1000 * PATIENCE)
            meanwhile()
        for node in (target, source, *self.masters):
            node.cluster("SETSLOT", slot, "NODE", target.cluster("MYID"))
        self._owners[slot] = target
        self._wait_for_agreement()
