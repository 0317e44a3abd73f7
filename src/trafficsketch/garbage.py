"""A command puts off garbage collection to start faster. A long-running one resumes it here."""

import gc

_USUAL_THRESHOLD = 700  # new objects between collections


def collect_garbage_promptly() -> None:
    """The objects that are there by now will stay, so later collections pass them over."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_USUAL_THRESHOLD)
