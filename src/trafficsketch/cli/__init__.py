"""The `trafficsketch` command.

Each subcommand has a module of its own, and imports the heavy parts only when it runs.
"""

import errno
import gc
import logging
import os
import sys

from trafficsketch.cli.journal import with_level
from trafficsketch.errors import UserError, printable

_INTERRUPTED = 130  # as shells report an end by Ctrl-C
# Imports make objects by the ten thousand, and hardly any garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    """Runs a command, and turns a failure that is not a bug into one line and an exit status."""
    # NumPy would start a thread for each core, for linear algebra that is never used here.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # started with it closed
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    try:
        status = _run()
    except UserError as error:
        _say_why(str(error))
        status = error.exit_status
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except (MemoryError, OSError) as error:
        # No command has explained it: a sketch does not fit, or the help cannot be written.
        if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
            _say_why("There is not enough memory. A smaller width takes less.")
        else:
            _say_why(f"trafficsketch has failed: {error}.")
        os._exit(1)  # or Python would try the output again
    gc.freeze()  # or Python would go through all objects several times as it ends
    sys.exit(status)


def _say_why(text: str) -> None:
    print(with_level(printable(text), logging.ERROR), file=sys.stderr)


def _run() -> int:
    import click

    from trafficsketch.cli.app import app

    try:
        return app.main(prog_name="trafficsketch", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        raise KeyboardInterrupt from None
