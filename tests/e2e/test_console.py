"""The web console: its guards over bare HTTP, and its pages in Chromium."""
import json
import subprocess
from urllib.parse import parse_qs, urlparse

import pytest
from selenium.webdriver import ActionChains

from tests.e2e.harness import Mailmire, tool, wait_for
from tests.e2e.harness.api import api_config
from tests.e2e.harness.console import (OPERATOR_PASSWORD, Authenticator, Browser, Console,
                                       add_operator)
from tests.e2e.harness.redis import Redis
from tests.e2e.harness.screening import deliver, visit

READS = ["connections", "blocks", "report?hours=1", "audit?trail=operators&limit=1", "recovery",
         "history", "history?format=csv"]
CHANGES = ["kick", "lookup", "block", "allow", "release", "password", "recovery/trusted",
           "recovery/rate"]
MARKUP = "<img/src=x/onerror=alert(1)>"


@pytest.fixture
def node(started):
    return started(Mailmire({"api": api_config()}))


@pytest.fixture
def browser(tmp_path):
    with Browser(tmp_path) as chromium:
        yield chromium
        assert chromium.faults() == []


def statuses(console):
    return ({console.get(path).status for path in READS} |
            {console.post(path).status for path in CHANGES})


def test_charts_need_the_login_and_all_else_needs_a_code(node):
    app, console = add_operator(node, "ann"), Console(node)
    assert statuses(console) | {console.get("overview?step=2").status} == {401}
    console.log_in("ann")
    assert console.get("overview?step=2").status == 200
    assert statuses(console) == {403}
    assert console.post("code", code=app.code()).status == 204
    assert statuses(console) == {200, 400}

    login = console.cookies["mailmire_login"].value
    console.post("logout")
    console.cookies["mailmire_login"] = login
    assert statuses(console) == {401}


def test_the_token_ends_with_a_move_or_a_new_login_and_the_login_stays(node):
    app = add_operator(node, "ann")
    console = Console(node).log_in("ann", app)
    console.source = "127.7.1.1"
    assert console.get("overview?step=2").status == 200
    console.source = "127.0.0.1"
    assert console.get("connections").status == 403

    console.post("code", code=app.code())
    other = Console(node)
    other.cookies["mailmire_token"] = console.cookies["mailmire_token"].value
    assert other.get("connections").status == 401
    assert console.get("connections").status == 200
    other.log_in("ann")
    assert console.get("connections").status == 403


def test_another_site_can_neither_call_nor_frame_it(node):
    console = Console(node).log_in("ann", add_operator(node, "ann"))
    for headers in [{"X-CSRF-Token": ""}, {"X-CSRF-Token": "guess"},
                    {"Origin": "http://127.0.0.1:1"}, {"Sec-Fetch-Site": "same-site"}]:
        assert console.request("POST", "block", {"subject": "192.0.2.1"}, headers).status == 403
    assert console.get("blocks").json["total"] == 0
    login = {"name": "ann", "password": OPERATOR_PASSWORD}
    assert console.request("POST", "login", login, {"X-CSRF-Token": ""}).status == 403

    for cookie in console.cookies.values():
        assert cookie["httponly"] and cookie["samesite"] == "Strict"
    console.request("POST", "login", login, {"Origin": f"https://{console.address}"})
    assert console.cookies["mailmire_login"]["secure"]
    policy = console.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_a_wrong_name_looks_like_a_wrong_password_and_guessing_is_blocked(node):
    add_operator(node, "ann")
    console = Console(node)
    answers = [console.post("login", name=name, password="a guess")
               for name in ["ann", "nobody", "ann", "admin", "ann"]]
    assert len({(answer.status, answer.body) for answer in answers}) == 1
    assert console.post("login", name="ann", password=OPERATOR_PASSWORD).status == 429
    assert "guess" not in node.log()


def test_an_operator_cannot_block_the_address_that_it_works_from(node):
    console = Console(node).log_in("ann", add_operator(node, "ann"))
    assert "lock you out" in console.post("block", subject="127.0.0.1").json["error"]


def test_without_the_store_a_known_login_gets_the_overview_and_nothing_else(started):
    redis = started(Redis())
    node = started(Mailmire({"api": api_config(), "store": redis.config}))
    console = Console(node).log_in("ann", add_operator(node, "ann"))
    add_operator(node, "ben")
    ended, forged = Console(node).log_in("ben"), Console(node)
    login = ended.cookies["mailmire_login"].value
    ended.post("logout")
    ended.cookies["mailmire_login"] = login
    forged.cookies["mailmire_login"] = b"ann".hex() + ".guess"
    redis.kill()
    assert not console.get("overview?step=2").json["store"]["available"]
    assert statuses(console) | {console.post("code", code="123456").status} == {503}
    assert ended.get("overview?step=2").status == forged.get("overview?step=2").status == 503


def set_up_login(browser, password):
    """On the set-up page: scans the QR code as a phone would, and chooses a password."""
    picture = browser.downloads.parent / "qr.png"
    browser.use("//*[@class='qr']", lambda element: element.screenshot(str(picture)))
    uri = subprocess.run([tool("zbarimg"), "--quiet", "--raw", "--nodbus", picture], check=True,
                         capture_output=True, text=True).stdout.strip()
    app = Authenticator(parse_qs(urlparse(uri).query)["secret"][0])
    browser.fill(code=app.code(), new=password, again=password)
    browser.see("Senders’ hours wasted")
    return app


def log_in(browser, name, page, app=None):
    browser.fill(name=name, password=OPERATOR_PASSWORD)
    browser.click(page)
    if app:
        browser.fill(code=app.code())


def test_a_new_operator_enrols_and_releases_a_trapped_client(mailmire, postfix, browser):
    m = mailmire({"api": api_config(), "lists": {"traps": ["retired@example.org"]},
                  "tarpit": {"fragment": {"bytes": [100, 200], "delay": ["1ms", "2ms"]}}})
    address = "127.7.2.1"
    with m.connect(address) as client:
        client.hello(MARKUP)
        client.command("MAIL FROM:<news@example.net>")
        client.send("RCPT TO:<retired@example.org>\r\n")
        m.wait_for_metric("mailmire_sessions", 1, state="trapped")

        link = json.loads(m.cli("operator", "add", "ann", "--json").stdout)["link"]
        browser.driver.get(link)
        app = set_up_login(browser, OPERATOR_PASSWORD)
        browser.see("1 held now")
        assert address not in browser.text()

        browser.click("Connections")
        browser.see(MARKUP)  # the enrolment's code has unlocked it
        browser.click("Log out")
        log_in(browser, "ann", "Connections")
        browser.fill(code="000 00 ")
        browser.see("That code is wrong")
        browser.fill(code=app.code())
        browser.fill(query="127.7.3.0/24")
        browser.see("No open connection matches")
        browser.fill(query="NEWS@example.net")
        browser.see(MARKUP)
        assert browser.fits_a_phone()

        browser.click(address)
        browser.see("spamtrap")
        browser.click("Release")
        browser.see("Passes")
        m.wait_for_metric("mailmire_sessions", 0, state="trapped")

    with m.connect(address) as client:
        client.hello()
        postfix.wait_for_message(client.send_mail())
        browser.click("Connections")
        browser.click("Kick")
        browser.see("Nobody is connected")

    browser.click("Look up")
    browser.see("Nobody is blocked")
    browser.fill(subject="spammer@example.net")
    browser.click("Block for a day")
    browser.see("set by ann in the console")
    browser.click("Report")
    browser.see(MARKUP)
    browser.click("Audit")
    for action in ("release", "kick", "block", "wrong code"):
        browser.use(f"//td[.='{action}']")
    assert browser.fits_a_phone()

    browser.driver.get(link)
    browser.see("This link has been used")
    browser.click("Go to the overview")
    browser.see("Health")
    m.stop()
    browser.see("The server does not answer")


def test_the_pages_show_what_observe_mode_would_do_and_then_that_the_store_is_down(
        mailmire, postfix, browser, started):
    redis, address = started(Redis()), "127.7.4.1"
    m = mailmire({"api": api_config(), "store": redis.config, "observe": True,
                  "enforce": ["logins"], "lists": {"deny": {"clients": [address]}}})
    with m.connect(address) as client:
        client.hello()
        postfix.wait_for_message(client.send_mail())
    app = add_operator(m, "ann")
    browser.driver.get(f"http://{m.config['api']['address']}/")
    log_in(browser, "ann", "See what enforcing would do.", app)
    for text in ("Observe mode is on", "only these act: logins", "deny.clients",
                 "Would be trapped", address, "accepted from these clients: 1."):
        browser.see(text)

    redis.kill()
    browser.see("This page is closed")
    assert address not in browser.text()
    browser.click("Overview")
    browser.see("The store is down. Mail flows")
    browser.use("//div[dt='Store']//*[.='Down']")


def test_no_click_is_lost_to_a_live_update_and_none_to_selected_text(started, browser):
    m = started(Mailmire({"api": api_config(), "observe": True}))
    app = add_operator(m, "ann")
    browser.driver.get(f"http://{m.config['api']['address']}/")
    browser.fill(name="ann", password=OPERATOR_PASSWORD)

    def updates():
        return m.metric("mailmire_http_requests_total", route="/console/api/overview")

    browser.use("//a[.='See what enforcing would do.']",
                lambda link: ActionChains(browser.driver, 0).click_and_hold(link).perform())
    before = updates()
    wait_for(lambda: updates() >= before + 2, "an update while the link is pressed")
    ActionChains(browser.driver, 0).release().perform()
    browser.fill(code=app.code())
    browser.see("No rule has matched")

    browser.click("Look up")
    browser.fill(subject="192.0.2.7")
    browser.see("Passes")
    browser.driver.execute_script("getSelection().selectAllChildren(document.querySelector('h2'))")
    browser.click("Block for a day")
    browser.see("set by ann in the console")


def test_a_direction_override_is_spelled_out_wherever_it_comes_from(node, browser):
    name = "\u202egro.elpmaxe@ecila"
    node.cli("block", f"account:{name}", "--reason", "a \u2066note")
    app = add_operator(node, "ann")
    browser.driver.get(f"http://{node.config['api']['address']}/")
    log_in(browser, "ann", "Look up", app)
    browser.see("\\xe2\\x80\\xaegro.elpmaxe")
    browser.use("//td//a", lambda link: link.click())
    browser.click("Release")
    browser.see("Released account:\\xe2\\x80\\xaegro")
    assert not {"\u202e", "\u2066"} & set(browser.driver.page_source)
    assert node.cli("blocks").stdout == "No blocks.\n"


def test_the_charts_keep_a_month_across_a_restart(mailmire):
    node = mailmire({"api": api_config()})
    add_operator(node, "ann")
    console = Console(node).log_in("ann")
    visit(node, "127.7.5.1", deliver())
    node.stop()
    node.start()
    for days in (1, 7, 30):
        steps = console.get(f"overview?step={1440 * days}").json["history"]
        assert (len(steps), sum(step["pass"] for step in steps)) == (60, 1)


def test_a_late_answer_does_not_put_back_an_older_session(node, browser):
    browser.driver.get(f"http://{node.config['api']['address']}/")
    browser.see("Locked out?")
    assert browser.driver.execute_script("""
        const {loadSession, session} = await import("/console/api.js");
        const answers = [];
        window.fetch = () => new Promise((resolve) => answers.push(resolve));
        const loads = [loadSession(), loadSession()];
        for (const [i, name] of [[1, "ann"], [0, null]]) {
          answers[i](new Response(JSON.stringify({name})));
          await loads[i];
        }
        return session.name;""") == "ann"


def test_a_locked_out_operator_is_recovered_by_three_others(mailmire, postfix, browser):
    m = mailmire({"api": api_config(),
                  "access": {"recovery": {"min_wait": "1s", "default_wait": "1s"}}})
    apps = {name: add_operator(m, name, "--email", f"{name}@example.org")
            for name in ("ann", "ben", "cat", "dan")}
    people = ["ben", "cat", "dan"]
    browser.driver.get(f"http://{m.config['api']['address']}/")
    log_in(browser, "ann", "Recovery", apps["ann"])
    for name in people:
        browser.click(name)
    browser.click("Save")
    browser.see("Recovery is on")

    stranger = Console(m)
    stranger.source = "127.7.3.1"
    stranger.post("recovery/request", account="ann")
    browser.click("Overview")
    browser.see("Someone at 127.7.3.1 asked to recover your account")
    browser.click("Cancel the request")
    browser.see("The request is cancelled")
    browser.click("Log out")

    old_login = Console(m).log_in("ann")
    browser.click("Locked out?")
    browser.see("Recover your login")
    browser.fill(name="ann")
    number = browser.use("//code[@class='number']").text
    wait_for(lambda: len(postfix.messages(number.encode())) == 4)
    browser.click("Back to the login")

    for rated, name in enumerate(people, 1):
        log_in(browser, name, "Recovery", apps[name])
        browser.see(number)
        assert browser.fits_a_phone()
        browser.click("Surely the owner")
        browser.click("Rate and download the sealed file")
        browser.see("You rated 7")
        wait_for(lambda: len(list(browser.downloads.glob("*.txt"))) == rated)
        browser.click("Log out")

    browser.click("Locked out?")
    files = [str(file) for file in browser.downloads.glob("*.txt")]
    for handed, answer in [(files[:2], "That is not enough"), (files, "Set up ann")]:
        chooser = browser.use("//input[@type='file']", lambda element: element.clear())
        chooser.send_keys("\n".join(handed))
        browser.click("Hand in")
        browser.see(answer)
    set_up_login(browser, "a wholly new password")
    browser.click("Audit")
    browser.see("recovered")
    assert old_login.get("overview?step=2").status == 401
    assert stranger.post("login", name="ann", password=OPERATOR_PASSWORD).status == 403
