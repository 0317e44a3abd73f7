import time


def wait_for(condition, what, timeout=30):
    """Return the first true value of `condition()`. `what` may be a function, asked on failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value
