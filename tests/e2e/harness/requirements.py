"""What a test needs from the machine. Lacking it skips the test, or fails it when CI is set."""
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
TOOLS = Path(os.environ.get("MAILMIRE_TOOLS", ROOT / "build/tools")).resolve()
BINARY = Path(os.environ.get("MAILMIRE_BINARY", ROOT / "build/mailmire")).resolve()
SANITIZED = bool(os.environ.get("MAILMIRE_SANITIZE"))
THREAD_SANITIZED = os.environ.get("MAILMIRE_SANITIZE") == "thread"

# The unpacked servers look for their private libraries where an installed one would have them.
TOOLS_ENVIRONMENT = {"LD_LIBRARY_PATH": ":".join(
    str(TOOLS / "usr/lib" / folder)
    for folder in ("postfix", "dovecot", "dovecot/modules/old-stats"))}


def lacking(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def need_root(purpose):
    if os.geteuid() != 0:
        lacking(f"needs root, {purpose}")


def tool(name):
    """The path of a program: from the unpacked servers if it is there, or else from PATH."""
    unpacked = [str(TOOLS / folder) for folder in (".", "usr/sbin", "usr/bin", "bin")]
    folders = os.pathsep.join([*unpacked, os.environ["PATH"], "/usr/sbin", "/sbin"])
    if "/" in name:
        found = TOOLS / name if (TOOLS / name).exists() else None
    else:
        found = shutil.which(name, path=folders)
    return str(found) if found else lacking(f"needs {name}, which ./dev test fetches")
