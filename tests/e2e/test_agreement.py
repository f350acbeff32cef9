"""Seeded random streams, with a real Postfix as the judge of what they mean.

MAILMIRE_AGREEMENT_ROUNDS sets how many streams each test tries.
"""
import os
import random
import re
import time

import pytest

from tests.e2e.harness import Client, Postfix, wait_for

ROUNDS = int(os.environ.get("MAILMIRE_AGREEMENT_ROUNDS", 40))
ENVELOPE = b"MAIL FROM:<a@example.net>\r\nRCPT TO:<alice@example.org>\r\n"
END = b"\r\n.\r\n"
LINE_ENDS = [b"\r\n", b"\n", b"\r", b"\r\r\n", b"\n\r", b"\0\r\n", b"\r\0\n", b" \r\n"]
# No history is kept of these clients, so that one stream cannot change the treatment of the next.
TRUSTING = {"lists": {"allow": {"clients": ["127.24.0.0/16"]}}}


@pytest.fixture(scope="module")
def lenient_postfix():
    """Takes LF.LF for the end of a message, as Postfix does by default."""
    with Postfix({"smtpd_forbid_bare_newline": "no"}) as server:
        yield server


def tricky_text(chance):
    """Near misses of the end of a message, each followed by what would start another."""
    parts = []
    for _ in range(chance.randrange(1, 5)):
        # Postfix reads long lines in pieces of 2,048 bytes.
        parts.append(b"x" * chance.choice([0, 1, 63, 64, 2046, 2047, 2048, 4095]))
        parts += [chance.choice(LINE_ENDS), chance.choice([b".", b".", b"..", b"\0."]),
                  chance.choice(LINE_ENDS), ENVELOPE, b"DATA\r\nSubject: smuggled\r\n\r\n"]
    return b"".join(parts) + b"text"


def tricky_stream(chance):
    """Returns the bytes, and the number of messages that RFC 5321 and RFC 3030 find in them."""
    stream, messages = b"", 0
    for _ in range(chance.randrange(1, 4)):
        text = b"Subject: wanted\r\n\r\n" + tricky_text(chance)
        kind = chance.choice(["DATA", "DATA", "BDAT", "refused BDAT"])
        if kind == "DATA":
            stream += ENVELOPE + b"DATA\r\n" + text + END
            messages += (text + END).count(END)
        elif kind == "BDAT":
            cut = chance.randrange(1, len(text))
            stream += ENVELOPE + b"BDAT %d\r\n%sBDAT %d LAST\r\n%s" % (
                cut, text[:cut], len(text) - cut, text[cut:])
            messages += 1
        else:
            chunk = ENVELOPE + b"DATA\r\n" + text + END
            stream += b"BDAT %d LAST\r\n%sRSET\r\n" % (len(chunk), chunk)
    return stream + b"QUIT\r\n", messages


def play(port, source, stream, cuts=()):
    with Client(port, source) as client:
        client.hello()
        for start, end in zip([0, *cuts], [*cuts, len(stream)]):
            client.send(stream[start:end])
            time.sleep(0.001 if cuts else 0)  # lets each piece be read by itself
        return client.replies_until_closed()


def queue_ids(replies):
    return re.findall(r"queued as (\w+)", " ".join(reply.text for reply in replies))


def delivered_from(postfix, source):
    wait_for(lambda: not postfix.queued(), "an empty queue")
    return postfix.messages(f"[{source}]")


def test_postfix_finds_as_many_messages_in_a_stream_as_the_standard_does(mailmire, lenient_postfix):
    proxy = mailmire(TRUSTING | {"backend": lenient_postfix.backend()})
    total = 0
    for seed in range(ROUNDS):
        stream, messages = tricky_stream(random.Random(seed))
        assert len(queue_ids(play(proxy.port, "127.24.0.1", stream))) == messages, f"seed {seed}"
        total += messages
    assert len(delivered_from(lenient_postfix, "127.24.0.1")) == total
    assert proxy.metric("mailmire_messages_total") == total


def test_without_the_proxy_those_streams_do_smuggle(lenient_postfix):
    def smuggles(seed):
        stream, messages = tricky_stream(random.Random(seed))
        return len(queue_ids(play(lenient_postfix.port, "127.24.0.2", stream))) > messages
    assert any(smuggles(seed) for seed in range(40))


def test_the_outcome_does_not_depend_on_where_tcp_cuts_the_stream(mailmire, lenient_postfix):
    proxy = mailmire(TRUSTING | {"backend": lenient_postfix.backend()})

    def outcome(stream, cuts=()):
        replies = play(proxy.port, "127.24.0.3", stream, cuts)
        return [reply.code for reply in replies], [
            lenient_postfix.wait_for_message(f" id {queue_id}").partition(b"\n\n")[2]
            for queue_id in queue_ids(replies)]

    for seed in range(ROUNDS // 2):
        chance = random.Random(seed)
        stream, _ = tricky_stream(chance)
        delicate = [found.start() + 1 for found in re.finditer(rb"[\r\n.]", stream[:-1])]
        cuts = sorted(chance.sample(delicate, min(len(delicate), 30)))
        assert outcome(stream, cuts) == outcome(stream), f"seed {seed}"


def respelled(chance, user, domain):
    """An address, dressed in random parts of RFC 822's grammar. Many results are not valid."""
    def noise():
        return chance.choice([""] * 45 + [" ", "\t", "(c)", "(a(b)c)", "(>)", '""', "\\", ".", ",",
                                          ";", "\r", "\0", '(")', "(<)"])

    user = chance.choice([user, user, user.upper(), f'"{user}"', f'"\\{user}"', f"\\{user}",
                          f'{user[0]}"{user[1:]}"'])
    domain = chance.choice([domain, domain, domain.upper(), domain + ".", f'"{domain}"'])
    address = chance.choice([f"{user}{noise()}@{noise()}{domain}"] * 5 + [
        f"{user}%{domain}", f"{domain}!{user}", f'"{user}@{domain}"'])
    route = chance.choice([""] * 4 + ["@a.example:", "@a.example,@b.example:", "group:"])
    form = chance.choice(["<{}>", "<{}>", "<{}>", "{}", "<<{}>>", "<name <{}>>", "name<{}>", "<{}"])
    return noise() + form.format(f"{noise()}{route}{noise()}{address}{noise()}") + noise()


def test_no_spelling_that_postfix_recognises_gets_past_a_list(started, mailmire):
    postfix = started(Postfix({
        "smtpd_delay_reject": "no",
        "smtpd_sender_restrictions":
            "check_sender_access inline:{ { bob@example.net = REJECT seen by Postfix } }"}))
    proxy = mailmire({"backend": postfix.backend(), "limits": {"per_client": 1000},
                      "lists": {"deny": {"senders": ["bob@example.net"]}},
                      "tarpit": {"fragment": {"bytes": 100, "delay": "0ms"}}})

    def recognised(port, source, path):
        with Client(port, source) as client:
            client.hello()
            reply = client.command(f"MAIL FROM:{path}")
            return "seen by Postfix" in reply.text

    chance = random.Random(1)
    paths = [respelled(chance, "bob", "example.net") for _ in range(5 * ROUNDS)]
    known = [path for path in paths if recognised(postfix.port, "127.25.0.1", path)]
    assert len(known) > ROUNDS
    missed = [path for index, path in enumerate(known, 256)
              if recognised(proxy.port, f"127.25.{index >> 8}.{index & 255}", path)]
    assert not missed, str(missed)
