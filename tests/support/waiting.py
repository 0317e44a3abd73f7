import time

# Asking a daemon or a browser takes CPU time from the other tests, so a long wait asks less often.
FIRST_PAUSE = 0.02
LONGEST_PAUSE = 0.1


def wait_for(condition, what, timeout=30):
    """Return the first true value of `condition()`. `what` may be a function, asked on failure."""
    deadline = time.monotonic() + timeout
    pause = FIRST_PAUSE
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(1.3 * pause, LONGEST_PAUSE)
    return value
