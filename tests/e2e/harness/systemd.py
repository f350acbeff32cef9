"""systemd's tools, run from the unpacked package, and its side of the service protocol."""
import os
import socket
import subprocess

from .mailmire import Mailmire
from .requirements import TOOLS, tool
from .waiting import wait_for


def systemd_tool(name):
    """The command that runs it."""
    libraries = ":".join(map(str, TOOLS.glob("usr/lib/*/systemd")))
    return ["env", f"LD_LIBRARY_PATH={libraries}", tool(name)]


class ActivatedMailmire(Mailmire):
    """Is handed a listening socket that stays open across restarts, as under a socket unit."""

    def __init__(self, config):
        super().__init__(config, wrapper=[
            "sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"])
        self._socket = socket.create_server(("127.0.0.1", self.port), backlog=1024)

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdin=self._socket, stderr=log,
                                            env=os.environ, start_new_session=True)
        wait_for(self.is_ready, self.describe)
        return self

    def close(self):
        self._socket.close()
        super().close()
