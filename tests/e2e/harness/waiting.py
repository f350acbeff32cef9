"""Polling, so that no test depends on how fast the machine is."""
import time

PATIENCE = 30  # seconds


def wait_for(condition, what=None, timeout=PATIENCE):
    """Calls `condition` until it gives something true, and returns that.

    `what` names the wait in the failure. It may be a function, to describe the state by then.
    """
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (result := condition()):
        if time.monotonic() > deadline:
            described = what() if callable(what) else what or "a condition"
            raise AssertionError(f"waited {timeout} s for {described}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return result
