"""A service of the site's own in the filter chain, over HTTP and over gRPC."""
import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.e2e.harness import Certificates, Mailmire, wait_for
from tests.e2e.harness.api import Api, api_config
from tests.e2e.harness.filter_service import GrpcFilter, HttpFilter
from tests.e2e.harness.milter import miltered_fixture  # noqa: F401
from tests.e2e.harness.requirements import THREAD_SANITIZED


@pytest.fixture(params=[HttpFilter, GrpcFilter])
def service(request):
    with request.param() as running:
        yield running


def with_filter(service, order=(), **options):
    mine = {"name": "mine", "timeout": "10s"} | service.config | options
    return {"api": api_config(), "filters": {"external": [mine], "order": order,
                                             "files": {"blocked_extensions": ["exe"]}}}


def recipient_replies(client, *recipients):
    with client:
        client.hello()
        client.command("MAIL FROM:<eve@example.net>", 250)
        return [client.command(f"RCPT TO:<{recipient}>") for recipient in recipients]


def test_it_judges_mail_and_messages_over_one_open_connection(service, mailmire):
    node = mailmire(with_filter(service, token="s3cret"))
    api, file = Api(node), {"name": "a.txt", "size": 3}
    service.reason = "Nö\r\n250 OK"
    refused, accepted = recipient_replies(node.connect("127.16.0.1"), "no@example.org",
                                          "alice@example.org")
    assert (refused.code, refused.lines) == (450, [r"4.7.1 N??\x0d\x0a250 OK"])
    assert accepted.code == 250
    service.reason = "Not today"
    assert api.check(account="ann", to="nobody", file=file) == {
        "allow": False, "filter": "mine", "reason": "Not today", "retry_after": 60}
    assert api.check("download", account="ann", files=[file, file]) == {"allow": True}
    assert api.check("auth", account="ann") == {"allow": True}
    assert service.questions[1:] == [
        {"action": "send", "account": "eve@example.net", "to": "alice@example.org",
         "ip": "127.16.0.1",
         "mail": {"sender": "eve@example.net", "helo": "client.example.net",
                  "authenticated": False}},
        {"action": "send", "account": "ann", "to": "nobody", "file": file},
        {"action": "download", "account": "ann", "files": [file, file]}]
    assert service.tokens == {"Bearer s3cret"} and len(service.peers) == 1
    assert "s3cret" not in node.log()
    assert node.metric("mailmire_filter_results_total", filter="mine", result="refuse") == 2

    group = api.check(account="ann", to=["bob", "nora", "cat"])["recipients"]
    assert [verdict["allow"] for verdict in group] == [True, False, True]

    exe = {"account": "ann", "to": "nobody", "file": {"name": "a.exe"}}
    assert api.check(**exe)["filter"] == "files"
    node.configure(with_filter(service, order=["mine"], permanent=True) | {"api": {}})
    node.cli("reload")
    assert (api.check(**exe)["filter"], api.check(**exe)["retry_after"]) == ("mine", 0)
    assert recipient_replies(node.connect("127.16.0.1"), "no@example.org")[0].code == 550


def test_the_milter_asks_it_too(service, miltered, started):
    started(miltered.milter({"filters": with_filter(service)["filters"]}))
    replies = recipient_replies(miltered.connect("127.16.0.2"), "no@example.org", "a@example.org")
    assert [reply.code for reply in replies] == [450, 250]


def test_waiting_for_it_holds_up_nobody_else(service, mailmire):
    node = mailmire(with_filter(service) | {"workers": 1})
    api = Api(node)
    service.working.clear()
    with ThreadPoolExecutor() as pool:
        mail = pool.submit(recipient_replies, node.connect("127.16.0.3"), "no@example.org")
        message = pool.submit(api.check, account="ann", to="nobody")
        wait_for(lambda: len(service.questions) == 2, "both questions")
        assert recipient_replies(node.connect("127.16.0.4")) == []
        assert api.check("auth", account="ann")["allow"]
        service.working.set()
        assert (mail.result()[0].code, message.result()["filter"]) == (450, "mine")


def test_a_silent_one_is_skipped_and_soon_no_longer_asked(service, mailmire):
    node = mailmire(with_filter(service, timeout="100ms"))
    service.working.clear()
    replies = recipient_replies(node.connect("127.16.0.5"), *["no@example.org"] * 8)
    assert [reply.code for reply in replies] == [250] * 8
    node.wait_for_event("external_filter_failed", filter="mine", breaker="open")
    assert node.metric("mailmire_filter_breaker_open", filter="mine") == 1
    assert node.metric("mailmire_filter_results_total", filter="mine", result="fail") == 8


def test_with_defer_mail_waits_until_it_is_back(service, mailmire):
    service.stop()
    node = mailmire(with_filter(service, on_failure="defer"))
    assert recipient_replies(node.connect("127.16.0.6"), "alice@example.org")[0].code == 451
    service.start()
    api = Api(node)
    wait_for(lambda: api.check(account="ann", to="bob")["allow"], "the filter's return")


@pytest.mark.parametrize("kind", [HttpFilter, GrpcFilter])
def test_tls_is_verified_both_ways(kind, started, certificates, tmp_path):
    if kind is GrpcFilter and THREAD_SANITIZED:
        pytest.skip("gRPC hands OpenSSL's objects between its threads under locks that "
                    "ThreadSanitizer cannot see, and a suppression would cover our own TLS too")
    (tmp_path / "token").write_text("from-a-file\n")
    tls = certificates.config | {"ca": certificates.root}
    with kind(certificates) as service:
        node = started(Mailmire(with_filter(service, tls=tls, token_file=tmp_path / "token")))
        api = Api(node)
        assert api.check(account="ann", to="nobody")["filter"] == "mine"
        stranger = tls | {"ca": Certificates(tmp_path).root}
        node.configure(with_filter(service, tls=stranger) | {"api": {}})
        node.cli("reload")
        assert api.check(account="ann", to="nobody") == {"allow": True}
        assert len(service.questions) == 1 and service.tokens == {"Bearer from-a-file"}


def test_an_answer_that_is_not_a_verdict_is_a_failure(started):
    with HttpFilter() as service:
        api = Api(started(Mailmire(with_filter(service, on_failure="defer"))))
        for service.raw_answer in [
            (500, b'{"allow": true}'), (302, b""), (200, b""), (200, b"<html>"),
            (200, b'{"allow": "yes"}'), (200, b"[" * 60_000),
            (200, b'{"allow": true}' + b" " * 70_000),
        ]:
            assert "not working" in api.check(account="ann", to="bob")["reason"]
            service.raw_answer = None  # so that the breaker stays closed
            assert api.check(account="ann", to="bob") == {"allow": True}


def test_mistakes_in_its_keys_are_named():
    url = {"name": "mine", "url": "http://127.0.0.1:9/"}
    with contextlib.closing(Mailmire()) as node:
        for external, complaint in [
            ([{"name": "mine"}], "needs either url or grpc"),
            ([url | {"grpc": "127.0.0.1:9"}], "needs either url or grpc"),
            ([url | {"url": "file:///etc/hostname"}], "expected a URL"),
            ([{"name": "mine", "grpc": "http://127.0.0.1:9/"}], "expected a host and port"),
            ([url | {"name": "files"}], "is taken"),
            ([url, url], "is taken"),
            ([url | {"tls": True}], "needs an https url"),
            ([url | {"token": "a\nb"}], "visible ASCII"),
            ([url | {"token_file": "missing"}], "missing"),
        ]:
            node.configure({"filters": {"external": external}})
            done = node.cli("check-config", check=False)
            assert done.returncode == 2 and complaint in done.stderr, done.stderr
