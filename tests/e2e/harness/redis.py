"""Real Redis servers and Sentinels."""
import redis

from .ports import free_port
from .process import Process
from .requirements import tool
from .waiting import PATIENCE, wait_for

# A test on a busy machine must not take a late answer for an outage.
_DEADLINE = "5s"


class Redis(Process):
    """`options` are lines of redis.conf. `client` speaks to it, in text, as a messenger would.

    Give a node `{"store": server.config}`. The server keeps nothing over a restart.
    """

    def __init__(self, *options, password=None):
        super().__init__("redis")
        self.port = free_port()
        self.socket = self.folder / "redis.sock"
        self.url = f"redis://127.0.0.1:{self.port}"
        self.config = {"redis": self.url, "deadline": _DEADLINE}
        self.client = redis.Redis("127.0.0.1", self.port, password=password,
                                  decode_responses=True, socket_timeout=PATIENCE)
        self.config_file = self.folder / "redis.conf"
        self.config_file.write_text("\n".join([
            "bind 127.0.0.1", f"port {self.port}", f"unixsocket {self.socket}", 'save ""',
            "repl-diskless-sync-delay 0", f"requirepass {password}" if password else "",
            *options, ""]))

    def command(self):
        return [tool("redis-server"), self.config_file]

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

    def __init__(self, master):
        super().__init__(f"sentinel monitor {self.NAME} 127.0.0.1 {master.port} 1",
                         f"sentinel down-after-milliseconds {self.NAME} 600000",
                         f"sentinel failover-timeout {self.NAME} 3000")
        self.config_file.write_text(self.config_file.read_text().replace('save ""', ""))
        self.config = {"sentinel": {"master": self.NAME, "addresses": [f"127.0.0.1:{self.port}"]},
                       "deadline": _DEADLINE}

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
