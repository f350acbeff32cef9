"""Fixtures for every end-to-end test. The parts they are made of are in harness/."""
import contextlib

import pytest

pytest.register_assert_rewrite("tests.e2e.harness")

from tests.e2e.harness import Certificates, Dovecot, Mailmire, Postfix  # noqa: E402

_LOGS = pytest.StashKey()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def dovecot():
    with Dovecot() as server:
        yield server


@pytest.fixture(scope="session")
def postfix(dovecot):
    """Shared between tests: one that stops or reconfigures Postfix starts its own."""
    with Postfix(dovecot=dovecot) as server:
        yield server


@pytest.fixture
def started(request):
    """started(server) starts it, and closes it when the test ends."""
    servers = request.node.stash.setdefault(_LOGS, [])
    with contextlib.ExitStack() as stack:
        def start(server):
            servers.append(stack.enter_context(server))
            return server
        yield start


@pytest.fixture
def mailmire(request, started):
    """mailmire(config) runs one; before the shared Postfix, unless `config` names a backend.

    `backend: {handover: xclient}` alone picks that port of the shared Postfix.
    """
    def start(config=None, **options):
        config = dict(config or {})
        backend = config.get("backend", {})
        if "address" not in backend:
            shared = request.getfixturevalue("postfix")
            config["backend"] = shared.backend(backend.get("handover", "proxy")) | backend
        return started(Mailmire(config, **options))
    return start


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the servers' logs with a failure."""
    report = (yield).get_result()
    if report.failed and report.when == "call":
        for server in item.stash.get(_LOGS, []):
            if server.log_file.exists():
                report.sections.append((f"{server.name} log", server.log()[-4000:]))
