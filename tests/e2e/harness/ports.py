"""Loopback ports that stay free between being chosen and being used, and across restarts.

They lie below the ephemeral range, so no outgoing connection takes one. Each is claimed, until the
process ends, by locking its byte of a file that all test processes share.
"""
import fcntl
import os
import random
import socket

_FIRST, _END = 12000, 32000
_claims = os.open(f"/tmp/mailmire-test-ports-{os.getuid()}", os.O_RDWR | os.O_CREAT, 0o600)
_candidates = iter(random.SystemRandom().sample(range(_FIRST, _END), _END - _FIRST))


def free_port():
    """A port that is free for both TCP and UDP."""
    for port in _candidates:
        try:
            fcntl.lockf(_claims, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        return port
    raise RuntimeError("no free port is left")


def is_listening(port, host="127.0.0.1"):
    try:
        socket.create_connection((host, port), timeout=5).close()
    except OSError:
        return False
    return True
