"""Postfix on the main.cf and master.cf that Debian ships, for the tests of `mailmire setup`."""
import os
import re

from .postfix import Postfix
from .requirements import TOOLS, TOOLS_ENVIRONMENT

_SHIPPED = TOOLS / "usr/share/postfix"

# Finds postconf and postfix, as on a host where they are installed.
POSTFIX_COMMANDS = TOOLS_ENVIRONMENT | {"PATH": f"{TOOLS / 'usr/sbin'}:{os.environ['PATH']}"}


class DebianPostfix(Postfix):
    """Its public service is on `port`, not 25. `postscreen` turns on the shipped lines for that
    and for submission, which is on `submission_port`. `main` goes on top of Debian's settings.
    """

    def __init__(self, main=None, postscreen=False):
        super().__init__(main)
        self.main_file = self.config_dir / "main.cf"
        self.master_file = self.config_dir / "master.cf"
        self.submission_port = self.proxy_port

        private = re.sub(r"(?m)^smtpd_tls_chain_files.*\n", "", self.main_file.read_text())
        private += (f"smtpd_tls_cert_file = {self.certificates.chain}\n"
                    f"smtpd_tls_key_file = {self.certificates.key}\n")
        shipped = "".join((_SHIPPED / f"main.cf.{part}").read_text() for part in ("debian", "tls"))
        for name in re.findall(r"(?m)^\w+", private):
            shipped = re.sub(rf"(?m)^{name} ?=.*\n", "", shipped)
        self.main_file.write_text(shipped + private)

        master = (_SHIPPED / "master.cf.dist").read_text()
        if postscreen:
            master = re.sub(r"(?m)^smtp +inet .*\n", "", master)
            master = re.sub(r"(?m)^#(smtp +inet .* postscreen|dnsblog .*|tlsproxy .*)$",
                            r"\1", master)
            master = re.sub(r"(?m)^#(smtpd +pass .*)$",
                            r"\1\n  -o { smtpd_banner = $myhostname ESMTP behind postscreen }"
                            r"\n  -o message_size_limit=123456", master)
            master = re.sub(r"(?m)^#submission( +inet .*)$",
                            rf"{self.submission_port}\1\n  -o syslog_name=postfix/submission",
                            master)
        self.master_file.write_text(re.sub(r"(?m)^smtp( +inet)", rf"{self.port}\1", master))
        for file in self.config_dir.iterdir():
            os.utime(file, (0, 0))

    def files(self):
        return {file.name: file.read_bytes() for file in self.config_dir.iterdir()}
