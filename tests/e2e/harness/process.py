"""A server and its children, as one process group that a test can stop, kill or freeze."""
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from .waiting import PATIENCE, wait_for


class Process:
    """Subclasses give command() and is_ready(). Use one in `with`, or call start() and close()."""

    def __init__(self, name, environment=None):
        # Not pytest's folder: a server that drops root could not enter that.
        self.folder = Path(tempfile.mkdtemp(prefix=f"mailmire-test-{name}-", dir="/tmp"))
        self.folder.chmod(0o755)
        self.name = name
        self.log_file = self.folder / "log"
        self.log_file.touch()
        self.environment = dict(environment or {})
        self.process = None

    def command(self):
        raise NotImplementedError

    def is_ready(self):
        raise NotImplementedError

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def log(self):
        """All that it has logged, over all its runs."""
        return self.log_file.read_text(errors="replace")

    def describe(self):
        return f"{self.name}, whose log ends:\n{self.log()[-6000:]}"

    def start(self):
        assert not self.running, f"{self.name} is running already"
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [str(word) for word in self.command()], stdin=subprocess.DEVNULL, stdout=log,
                stderr=log, cwd=self.folder, env=os.environ | self.environment,
                start_new_session=True)
        wait_for(lambda: not self.running or self.is_ready(), self.describe)
        assert self.running, f"exit status {self.process.returncode} from {self.describe()}"
        return self

    def stop(self):
        """Asks it to end, and returns its exit status."""
        if self.running:
            self.thaw()
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE)
        return self.kill()

    def kill(self):
        if self.process is None:
            return None
        self._signal_group(signal.SIGKILL)
        status = self.process.wait()
        self.process = None
        return status

    def restart(self):
        self.stop()
        return self.start()

    def freeze(self):
        self._signal_group(signal.SIGSTOP)

    def thaw(self):
        self._signal_group(signal.SIGCONT)

    def close(self):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _signal_group(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, number)
