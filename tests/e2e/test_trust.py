"""Signed trust between real nodes, and against a second implementation of its format."""
import hashlib
import http.server
import json
import os
import re
import threading
import time

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.e2e.harness import wait_for
from tests.e2e.harness.api import Api, api_config
from tests.e2e.harness.redis import Redis
from tests.e2e.harness.requirements import ROOT

SENDER = "127.41.0.7"
SUBJECT = f"ip:{SENDER}"
# One test runs a whole command while a pull waits.
PATIENT = {"pull_every": "300ms", "pull_timeout": "45s"}


class Signer:
    """Signs as docs/trust.md says to."""

    def __init__(self, seed=None):
        self.private = Ed25519PrivateKey.from_private_bytes(seed or os.urandom(32))
        self.key = self.private.public_key().public_bytes(
            serialization.Encoding.Raw, serialization.PublicFormat.Raw).hex()
        self.time = 0

    def note(self, kind, subject, detail=None, at=None):
        self.time = at or max(self.time + 1, int(time.time() * 1000))
        text = (f"mailmire-trust-1 {kind} {self.key} {self.time} "
                f"{detail or os.urandom(16).hex()} {subject}")
        return f"{text} {self.private.sign(text.encode()).hex()}"

    def feed(self, sequence, *notes):
        body = "".join(f"{note}\n" for note in notes)
        return f"{self.note('feed', sequence, hashlib.sha256(body.encode()).hexdigest())}\n{body}"


@pytest.fixture
def site(mailmire):
    def start(config=None, **trust):
        node = mailmire({"api": api_config(), "trust": PATIENT | trust} | (config or {}))
        node.key = node.cli("trust", "init").stdout.strip()
        node.url = f"http://{node.config['api']['address']}"
        return node
    return start


@pytest.fixture
def web():
    """A peer that misbehaves: it answers with whatever `web.answer(stream)` writes."""
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            try:
                self.server.answer(self.wfile)
            except ConnectionError:
                pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def show(node, subject=SUBJECT):
    return json.loads(node.cli("trust", "show", subject, "--json").stdout)


def states(survey):
    return {voucher["name"] or voucher["key"]: voucher["state"] for voucher in survey["vouchers"]}


def is_trapped(node):
    before = node.metric("mailmire_verdicts_total", verdict="trap")
    with node.connect(SENDER) as client:
        client.reply()
        client.send("EHLO stranger.example\r\n")
        client.receive()
        if node.metric("mailmire_verdicts_total", verdict="trap") > before:
            return True
    with node.connect(SENDER) as client:
        client.hello("stranger.example")
        assert client.send_mail().code == 250
    return False


STRICT = {"mode": "allowlist", "lists": {"allow": {"helo": ["known.example"]}},
          "tarpit": {"drip": {"delay": ["10ms", "20ms"]}, "fragment": {"delay": ["10ms", "20ms"]}}}


def test_two_partners_free_a_sender_and_a_revocation_finds_a_node_that_was_down(site, tmp_path):
    nodes = {"a": site(), "b": site(), "c": site(STRICT, allow=2)}
    a, b, c = nodes.values()
    for node in nodes.values():
        for name, peer in nodes.items():
            if peer is not node:
                node.cli("trust", "peer", "add", name, peer.key, peer.url)
    assert is_trapped(c)
    a.cli("trust", "vouch", SUBJECT)
    wait_for(lambda: show(c)["level"] == 1)
    assert is_trapped(c)
    b.cli("trust", "vouch", SUBJECT)
    wait_for(lambda: states(show(c)) == {"a": "confirmed", "b": "confirmed"})
    assert show(c)["level"] == 2
    wait_for(lambda: not is_trapped(c))
    statement = tmp_path / "statement"
    c.cli("trust", "export", "--statement", SUBJECT, statement)

    c.stop()
    b.cli("trust", "revoke", SUBJECT)
    c.start()
    wait_for(lambda: show(c)["level"] == 1)
    assert is_trapped(c)

    wait_for(lambda: states(show(a)) == {"self": "confirmed", "b": "revoked"})
    outsider = site()

    def verify(*options):
        return states(json.loads(
            outsider.cli("trust", "verify", statement, "--json", *options).stdout))

    assert verify() == {a.key: "confirmed", b.key: "confirmed"}
    assert verify("--ask", a.url, "--ask", b.url) == {a.key: "confirmed", b.key: "revoked"}
    a.stop()
    assert verify("--ask", a.url, "--ask", b.url) == {a.key: "unreachable", b.key: "revoked"}


def test_a_level_skips_the_greet_wait_and_a_block_or_a_deny_entry_outranks_it(site):
    node = site({"screen": {"greet_wait": "20s"}, "tarpit": STRICT["tarpit"],
                 "lists": {"deny": {"clients": ["127.41.0.9"]}}}, skip_waits=1)
    node.cli("trust", "vouch", "127.41.0.0/24")
    with node.connect(SENDER, timeout=15) as client:
        client.hello()
    assert "level" in node.cli("explain", SENDER).stdout.lower()
    node.cli("block", "127.41.0.8")
    for count, source in enumerate(("127.41.0.9", "127.41.0.8"), 1):
        with node.connect(source):
            node.wait_for_metric("mailmire_verdicts_total", count, verdict="trap")


def test_bad_feeds_are_refused_from_a_file_and_from_a_server_and_change_nothing(site, web):
    node, peer = site(pull_every="1h"), Signer()
    certificate = peer.note("certificate", SUBJECT)
    old = peer.feed(1, certificate)
    current = peer.feed(2, peer.note("revocation", SUBJECT))
    web.answer = lambda stream: stream.write(b"HTTP/1.0 200 OK\r\n\r\n" + current.encode())
    node.cli("trust", "peer", "add", "peer", peer.key, web.url)
    node.wait_for_event("trust_feed_taken", peer="peer")
    before = node.cli("export").stdout

    fresh = peer.feed(3, peer.note("certificate", "ip:192.0.2.1"))
    impostor = Signer()
    for reason, feed in {
        "forged": impostor.feed(3, impostor.note("certificate", SUBJECT)).replace(impostor.key,
                                                                                  peer.key),
        "altered": fresh.replace("ip:192.0.2.1", SUBJECT),
        "replayed": old,
        "oversized": fresh + "\n" * (16 << 20),
        "malformed": "<html>Hello</html>",
    }.items():
        web.answer = lambda stream: stream.write(b"HTTP/1.0 200 OK\r\n\r\n" + feed.encode())
        for refused in (node.cli("trust", "import", input=feed, check=False),
                        node.cli("trust", "pull", check=False)):
            assert refused.returncode == 1 and reason in refused.stderr
    assert node.cli("export").stdout == before
    node.restart()
    assert "malformed" in node.wait_for_event("trust_feed_refused", peer="peer")["problem"]
    assert show(node)["level"] == 0


def test_only_a_site_that_has_made_its_key_shows_strangers_anything(mailmire):
    node, peer = mailmire({"api": api_config()}), Signer()

    def feed():
        answer = Api(node, token="").get("/v1/trust/feed")
        return answer.status, answer.body

    nothing = feed()
    assert nothing[0] == 404
    node.cli("trust", "peer", "add", "peer", peer.key)
    node.cli("trust", "import", input=peer.feed(1, peer.note("certificate", SUBJECT)))
    assert show(node)["level"] == 1 and feed() == nothing

    assert "no token" in node.cli("trust", "init").stderr
    assert SUBJECT.encode() in feed()[1]
    key_file = node.state_dir / "trust.key"
    key_file.write_text("damaged")
    assert feed()[0] == 500 and b"trust.key" not in feed()[1]
    key_file.unlink()
    assert feed() == nothing


def test_a_pull_that_another_overtakes_is_no_replay(site, web):
    node, peer = site(), Signer()
    node.stop()
    slow, quick = peer.feed(1), peer.feed(2, peer.note("certificate", SUBJECT))

    def answer_late(stream):
        node.cli("trust", "import", input=quick)
        stream.write(b"HTTP/1.0 200 OK\r\n\r\n" + slow.encode())

    web.answer = answer_late
    node.cli("trust", "peer", "add", "peer", peer.key, web.url)
    node.cli("trust", "pull")
    assert show(node)["level"] == 1


def test_a_peer_that_drips_or_redirects_is_given_up_on(site, web):
    def drip(stream):
        stream.write(b"HTTP/1.0 200 OK\r\n\r\n")
        for _ in range(600):
            stream.write(b"\n")
            time.sleep(0.05)

    node = site(pull_timeout="500ms")
    web.answer = drip
    node.cli("trust", "peer", "add", "slow", Signer().key, web.url)
    assert "no whole answer" in node.wait_for_event("trust_feed_unreachable")["problem"]
    web.answer = lambda stream: stream.write(
        f"HTTP/1.0 302 Found\r\nLocation: {node.url}/v1/trust/feed\r\n\r\n".encode())
    wait_for(lambda: "status 302" in node.cli("trust", "pull", check=False).stderr)


def test_a_feed_comes_over_https_only_from_a_server_that_proves_its_name(site, certificates):
    partner = site({"api": api_config(tls=certificates.config)})
    partner.cli("trust", "vouch", SUBJECT)
    node = site(pull_every="1h")
    node.stop()
    port = partner.url.rpartition(":")[2]
    node.cli("trust", "peer", "add", "partner", partner.key, f"https://localhost:{port}")
    assert "certificate verify failed" in node.cli("trust", "pull", check=False).stderr
    node.environment["SSL_CERT_FILE"] = str(certificates.root)
    node.cli("trust", "pull")
    assert show(node)["level"] == 1


def test_the_documented_vectors_are_what_the_format_gives_and_mailmire_takes(site):
    feed = re.search(r"```feed\n(.*?)```", (ROOT / "docs/trust.md").read_text(), re.S)[1]
    signer = Signer(bytes(range(32)))
    for line in feed.splitlines():
        _, kind, _, at, detail, subject, _ = line.split(" ")
        assert signer.note(kind, subject, detail, int(at)) == line
    node = site(lapse="3650d")
    node.cli("trust", "peer", "add", "vectors", signer.key)
    node.cli("trust", "import", input=feed)
    survey = show(node, "ip:192.0.2.0/24")
    assert survey["digest"] == hashlib.sha256(feed.splitlines()[1].encode()).hexdigest()
    assert states(show(node, "account:alice@example.org")) == {"vectors": "revoked"}

    # And the other way round: its key file and its signatures are standard.
    node.cli("trust", "vouch", SUBJECT)
    key_file = node.state_dir / "trust.key"
    assert key_file.stat().st_mode & 0o077 == 0
    public = serialization.load_pem_private_key(key_file.read_bytes(), None).public_key()
    seal, _, body = node.cli("trust", "export").stdout.partition("\n")
    text, _, signature = seal.rpartition(" ")
    public.verify(bytes.fromhex(signature), text.encode())
    assert seal.split(" ")[4] == hashlib.sha256(body.encode()).hexdigest()


def test_accounts_vouch_with_their_own_keys_and_a_level_passes_the_contacts_filter(site, started):
    node = site({"store": started(Redis()).config})
    api, alice = Api(node), Signer()
    assert Api(node, token="").post("/v1/trust/notes", {"note": ""}).status == 401
    key_route = "/v1/trust/accounts/alice@example.org/key"
    for claimed, status in (("account:bob@example.org", 400), ("account:alice@example.org", 204)):
        assert api.put(key_route, {"claim": alice.note("claim", claimed)}).status == status
    api.set_account("alice@example.org", unknown_senders=False, min_trust=2)
    api.set_account("bob@example.org", unknown_senders=False, min_trust=1)
    api.set_account("carol@example.org", unknown_senders=False, min_trust=2)

    def may_write_to():
        return {name for name in ("alice", "bob", "carol")
                if api.check(account="new@example.org", to=f"{name}@example.org")["allow"]}

    newcomer = "account:new@example.org"
    certificate = alice.note("certificate", newcomer)
    assert api.post("/v1/trust/notes", {"note": certificate}).json["level"] == 0
    assert may_write_to() == set()
    node.cli("trust", "vouch", "alice@example.org")
    assert may_write_to() == {"alice", "bob"}

    pending = "/v1/trust/accounts/alice@example.org/pending"
    assert api.get(pending).json == {"subjects": [newcomer]}
    digest = hashlib.sha256(certificate.encode()).hexdigest()
    api.post("/v1/trust/notes", {"note": alice.note("countersignature", newcomer, digest)})
    assert api.get(pending).json == {"subjects": []}
    statement = api.get(f"/v1/trust/statement?subject={newcomer}").json["statement"]
    assert states(api.post("/v1/trust/verify", {"statement": statement}).json) == {
        "account:alice@example.org": "confirmed"}

    api.post("/v1/trust/notes", {"note": alice.note("revocation", newcomer)})
    assert "replayed" in api.post("/v1/trust/notes", {"note": certificate}).json["error"]
    assert may_write_to() == set()
    assert api.delete(key_route).status == 204 and api.get(pending).status == 404


def test_restoring_a_backup_leaves_no_level_that_the_ledger_does_not_give(site):
    node = site(STRICT, allow=1)
    backup = node.cli("export").stdout
    node.cli("trust", "vouch", SUBJECT)
    wait_for(lambda: not is_trapped(node))
    node.cli("import", input=backup)
    assert show(node)["level"] == 0
    assert SUBJECT not in node.cli("export").stdout
