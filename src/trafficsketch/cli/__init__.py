"""The `trafficsketch` command. One module a command; each imports the heavy parts when it runs."""

import os
import sys

from trafficsketch.errors import UserError, printable


def main() -> None:
    # NumPy would start a thread for each core, for linear algebra that is never used here.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # started with it closed
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    try:
        from trafficsketch.cli.app import app

        app(prog_name="trafficsketch")
    except UserError as error:
        print(printable(str(error)), file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
