"""Real servers and raw clients for the end-to-end tests and the benchmarks.

Every server lives in a temporary folder, listens on loopback only and asks no DNS server.
"""
from .certificates import Certificates
from .client import Client, Reply, proxy_v1, proxy_v2
from .dovecot import PASSWORD, Dovecot
from .mailmire import Mailmire, parse_log_line
from .ports import free_port, is_listening
from .postfix import Postfix
from .process import Process
from .requirements import lacking, need_root, tool
from .waiting import wait_for

__all__ = [
    "Certificates", "Client", "Dovecot", "Mailmire", "PASSWORD", "Postfix", "Process", "Reply",
    "free_port", "is_listening", "lacking", "need_root", "parse_log_line", "proxy_v1", "proxy_v2",
    "tool", "wait_for",
]
