"""A real DNS server on loopback. It knows only what it is given, and forwards nothing."""
import ipaddress

from .ports import free_port, is_listening
from .process import Process
from .requirements import tool


def listing(address, zone):
    """The name under which a DNS list holds an address."""
    return ipaddress.ip_address(address).reverse_pointer.rsplit(".", 2)[0] + "." + zone


class Dnsmasq(Process):
    """Give `address` to screen.resolvers. A name under .example or .arpa that it lacks is absent;
    any other is refused.

    lists:   {zone: {listed address: answer}}. Each zone gets RFC 5782's test entry.
    options: more lines of dnsmasq.conf, such as "host-record=mx.example,127.3.0.1".
    """

    def __init__(self, lists=None, options=()):
        self._program = tool("dnsmasq")
        super().__init__("dnsmasq")
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.lists, self.options = lists or {}, list(options)

    def command(self):
        lines = [f"port={self.port}", "listen-address=127.0.0.1", "bind-interfaces", "no-resolv",
                 "no-hosts", "local=/example/arpa/", "log-queries", "log-facility=-",
                 *self.options]
        for zone, entries in self.lists.items():
            lines += [f"host-record={listing(address, zone)},{answer}"
                      for address, answer in ({"127.0.0.2": "127.0.0.2"} | entries).items()]
        config = self.folder / "dnsmasq.conf"
        config.write_text("\n".join(lines) + "\n")
        return [self._program, "--no-daemon", f"--conf-file={config}"]

    def is_ready(self):
        return is_listening(self.port)

    def was_asked(self, name):
        """How many times."""
        return self.log().count(f"] {name} from ")
