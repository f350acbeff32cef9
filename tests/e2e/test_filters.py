"""The filter chain through the proxy, before a real Postfix."""
import json
import uuid

import pytest

from tests.e2e.harness import PASSWORD, wait_for
from tests.e2e.harness.milter import message_with, zip_of
from tests.e2e.harness.redis import Redis

NO_EXE = {"filters": {"files": {"blocked_extensions": ["exe"]}}}


def envelope(client, *recipients):
    client.command("MAIL FROM:<eve@example.net>", 250)
    return [client.command(f"RCPT TO:<{recipient}>").code for recipient in recipients]


def send_in_chunks(client, message):
    assert envelope(client, "alice@example.org") == [250]
    wire = message.replace(b"\n", b"\r\n")
    for chunk in (wire[:100], wire[100:]):
        client.send(b"BDAT %d\r\n" % len(chunk) + chunk)
        assert client.reply().code == 250
    return client.command("BDAT 0 LAST")


@pytest.mark.parametrize("send", [lambda client, message: client.send_mail(message),
                                  send_in_chunks], ids=["DATA", "BDAT"])
def test_a_refused_file_never_reaches_postfix_and_the_next_message_does(mailmire, postfix, send):
    node, mark = mailmire(NO_EXE | {"lists": {"allow": {"clients": ["127.5.0.1"]}}}), uuid.uuid4()
    with node.connect("127.5.0.1") as client:
        client.hello()
        refusal = send(client, message_with("a.zip", zip_of("Überweisung.exe"), f"bad {mark}"))
        accepted = send(client, message_with("a.exe.txt", subject=f"good {mark}"))
    assert refusal.code == 550 and "berweisung.exe" in refusal.text
    assert b"\n.\n..and the dots.\n" in postfix.wait_for_message(accepted)
    assert not postfix.messages(f"bad {mark}")
    assert node.metric("mailmire_filter_results_total", filter="files", result="refuse") == 1
    assert node.metric("mailmire_filter_seconds_count", filter="files") == 4
    node.wait_for_metric("mailmire_filter_copy_bytes", 0)


def test_a_zip_bomb_is_refused_with_the_limit_that_it_passed(mailmire):
    node = mailmire({"filters": {"files": {"blocked_extensions": "exe",
                                           "limits": {"unpacked_size": "1MB"}}}})
    with node.connect("127.5.0.2") as client:
        client.hello()
        reply = client.send_mail(message_with("a.zip", zip_of("zeros", bytes(5 << 20))))
    assert reply.code == 552 and "unpacks to more than 1048576 bytes" in reply.text


def test_recipients_with_different_rules_are_split_and_each_gets_their_own(mailmire, postfix):
    node = mailmire()
    node.cli("account", "set", "strict@example.org", "--blocked-extensions", ".PDF,exe")
    with node.connect("127.5.0.3") as client:
        client.hello()
        assert envelope(client, "a@example.org", "strict@example.org", "b@example.org") == [
            250, 452, 250]
        client.command("RSET", 250)
        assert client.send_mail(message_with("a.pdf"), to="Strict+x@example.org").code == 550
        postfix.wait_for_message(client.send_mail(message_with("a.pdf"), to="a@example.org"))


def test_a_stranger_is_refused_for_one_recipient_until_that_one_writes_to_them(mailmire):
    node = mailmire()
    node.cli("account", "set", "bob@example.org", "--unknown-senders", "no")

    def stranger_writes():
        with node.connect("127.5.0.4") as client:
            client.hello()
            return envelope(client, "bob@example.org", "alice@example.org")

    assert stranger_writes() == [550, 250]
    with node.connect("127.5.0.5") as client:
        client.hello()
        assert client.send_mail(sender="", to="bob@example.org").code == 250
        assert client.login("bob@example.org", PASSWORD).code == 235
        assert client.send_mail(sender="bob@example.org", to="eve@example.net").code == 250
    wait_for(lambda: json.loads(node.cli("contact", "list", "bob@example.org", "--json").stdout) ==
             {"contacts": [{"address": "eve@example.net", "learned": True}]}, "the contact")
    assert stranger_writes() == [250, 250]
    node.cli("contact", "remove", "bob@example.org", "eve@example.net")
    wait_for(lambda: stranger_writes() == [550, 250], "the contact to be forgotten")
    node.cli("contact", "add", "bob@example.org", "ann@example.com", "@example.net")
    wait_for(lambda: stranger_writes() == [250, 250], "the domain to be a contact")


def test_a_flood_blocks_a_login_for_the_messenger_too_and_a_forgery_blocks_nobody(
        mailmire, started):
    redis = started(Redis())
    node = mailmire({"store": redis.config, "filters": {"marks": {"messages": 3}}})
    block = "mm:v1:{account:bob@example.org}:block:send"
    with node.connect("127.5.0.6") as client:
        client.hello()
        assert [client.send_mail(sender="bob@example.org").code for _ in range(4)] == [250] * 4
        assert client.login("bob@example.org", PASSWORD).code == 235
        assert [client.send_mail(sender="bob@example.org").code for _ in range(3)] == [250] * 3
        wait_for(lambda: redis.client.exists(block), "the block")
        assert client.command("MAIL FROM:<other@example.org>").code == 450
    assert 0 < redis.client.ttl(block) <= 300


def test_without_redis_a_filter_is_skipped_or_defers_as_configured(mailmire, started):
    redis = started(Redis())
    skipping = mailmire(NO_EXE | {"store": redis.config})
    deferring = mailmire({"store": redis.config, "filters": {"contacts": {"on_failure": "defer"}}})
    skipping.cli("account", "set", "bob@example.org", "--unknown-senders", "no")
    redis.kill()
    with skipping.connect("127.5.0.7") as client:
        client.hello()
        assert client.send_mail(to="bob@example.org").code == 250
        assert client.send_mail(message_with("a.exe")).code == 550
    with deferring.connect("127.5.0.7") as client:
        client.hello()
        assert client.send_mail(to="bob@example.org").code == 451
    deferring.wait_for_event("filter_failed", filter="contacts")


def test_a_wrong_rule_or_option_is_named(mailmire):
    node = mailmire()
    done = node.cli("account", "set", "bob@example.org", "--max-file-size", "big", check=False)
    assert done.returncode == 2 and done.stderr.startswith("--max-file-size: ")
    for section, expected in [
            ({"order": ["fils"]}, 'filters.order: unknown filter "fils"; did you mean "files"?'),
            ({"files": {"blocked_types": ["pdf"]}}, 'blocked_types: "pdf" is not a media type')]:
        node.configure({"filters": None})
        node.configure({"filters": section})
        done = node.cli("check-config", check=False)
        assert done.returncode == 2 and expected in done.stderr
