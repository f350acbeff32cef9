"""The other tests mean something only if the Postfix behind them behaves as they assume."""
import imaplib

import pytest

from tests.e2e.harness import PASSWORD, Client, Dovecot, Postfix


def test_postfix_delivers_to_known_recipients_only(postfix):
    with Client(postfix.port, "127.9.0.1") as client:
        client.hello()
        assert client.send_mail(to="unknown@example.org").code == 550
        client.command("RSET", 250)
        message = postfix.wait_for_message(client.send_mail("Subject: x\n\n.dot\n"))
    assert b"[127.9.0.1]" in message and message.endswith(b"\n\n.dot\n")


@pytest.mark.parametrize("claimed, code", [
    ("127.0.0.1", 250), ("192.0.2.7", 554), ("2001:db8::7", 554)])
def test_postfix_relays_for_its_own_address_alone(postfix, claimed, code):
    with Client(postfix.proxy_port, proxy=claimed) as client:
        client.hello()
        assert client.send_mail(to="far@elsewhere.example").code == code


def test_postfix_offers_xclient_tls_and_logins(postfix):
    with Client(postfix.xclient_port) as client:
        assert "XCLIENT" in client.hello().text
        client.starttls(postfix.certificates.client_context())
        client.command("EHLO client.example.net", 250)
        assert client.login("alice@example.org", "wrong").code == 535
        assert client.login("alice@example.org", PASSWORD).code == 235
        client.send_mail()
    postfix.wait_for_log("sasl_username=alice@example.org")


def test_a_killed_postfix_comes_back_and_relays_to_another(postfix, started):
    sender = started(Postfix(relay_to=postfix.port))
    sender.kill()
    sender.start()
    with Client(sender.port) as client:
        client.hello()
        client.send_mail("Subject: by two servers\n\n")
    assert b"from out.example.net" in postfix.wait_for_message("by two servers")


def test_dovecot_serves_imap(started):
    with imaplib.IMAP4("127.0.0.1", started(Dovecot(imap=True)).imap_port) as imap:
        assert imap.login("bob@example.org", PASSWORD)[0] == "OK"
        assert imap.select()[0] == "OK"
