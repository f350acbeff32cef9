"""Metrics, health, alert rules and the dashboard, judged by Prometheus's own tools."""
import json
import re
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import yaml

from tests.e2e.harness import Mailmire, Postfix, Process, free_port, tool, wait_for
from tests.e2e.harness.requirements import ROOT

MONITORING = ROOT / "monitoring"


def get(url):
    """(status, body), or (0, "") if nothing listens."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except urllib.error.URLError:
        return 0, ""


class Prometheus(Process):
    def __init__(self, target):
        super().__init__("prometheus")
        self.address = f"127.0.0.1:{free_port()}"
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump({
            "global": {"scrape_interval": "200ms"},
            "rule_files": [str(MONITORING / "alerts.yml")],
            "scrape_configs": [{"job_name": "mailmire", "static_configs": [{"targets": [target]}]}],
        }))

    def command(self):
        return [tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                f"--web.listen-address={self.address}"]

    def is_ready(self):
        return get(f"http://{self.address}/-/ready")[0] == 200

    def query(self, expression):
        status, body = get(
            f"http://{self.address}/api/v1/query?query={urllib.parse.quote(expression)}")
        assert status == 200, f"{expression}: {body}"
        return json.loads(body)["data"]["result"]


def promtool(*arguments, **options):
    done = subprocess.run([tool("promtool"), *arguments], capture_output=True, text=True,
                          timeout=60, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_alert_rules_pass_their_own_tests_and_each_has_one():
    promtool("test", "rules", MONITORING / "alerts_test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (MONITORING / "alerts.yml").read_text()))
    tested = set(re.findall(r"alertname: (\w+)", (MONITORING / "alerts_test.yml").read_text()))
    assert alerts == tested


def test_a_real_prometheus_answers_every_query_of_the_dashboard(mailmire, started, certificates):
    server = mailmire({"tls": certificates.config, "observe": True,
                       "lists": {"deny": {"clients": ["127.4.0.1"]}}})
    for source in ("127.4.0.1", "127.4.0.2"):
        with server.connect(source) as client:
            client.hello()
            assert client.send_mail().code == 250
    promtool("check", "metrics", input=server.metrics())

    prometheus = started(Prometheus(server.config["metrics"]["address"]))
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(queries) > 10
    for query in queries:
        query = re.sub(r"\$__\w+", "1m", query.replace("$instance", ".*"))
        wait_for(lambda: prometheus.query(query), f"a result for {query}")

    declared = json.loads(server.cli("manual", "json").stdout)["metrics"]
    used = re.findall(r"\bmailmire_\w+", (MONITORING / "alerts.yml").read_text())
    assert set(used) <= set(declared)


def test_readiness_follows_the_backend_and_health_does_not(started):
    postfix = started(Postfix())
    server = started(Mailmire({"backend": postfix.backend()}))
    url = f"http://{server.config['metrics']['address']}"
    wait_for(lambda: get(f"{url}/readyz") == (200, "ready\n"), "readiness")

    postfix.kill()
    with server.connect() as client:
        client.reply()
        client.send("EHLO client.example.net\r\nMAIL FROM:<a@example.net>\r\nQUIT\r\n")
        client.replies_until_closed()
    wait_for(lambda: get(f"{url}/readyz")[0] == 503, "the backend to count as down")
    assert get(f"{url}/healthz") == (200, "ok\n")

    # A load balancer sends no client while it is not ready, so it must recover without one.
    postfix.start()
    wait_for(lambda: get(f"{url}/readyz")[0] == 200, "readiness again")
