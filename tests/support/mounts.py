"""Runs a command with some of the system's files replaced, for that command alone."""

import shlex
from pathlib import Path

from tests.support import needs


def with_own_files(folder, files):
    """Gives a prefix for a command. `files` has the text for each path."""
    needs.root()
    steps = []
    for path, text in files.items():
        own = folder / Path(path).name
        own.write_text(text)
        steps.append(shlex.join(["mount", "--bind", str(own), path]))
    script = " && ".join([*steps, 'exec "$@"'])
    return [needs.program("unshare"), "--mount", "sh", "-c", script, "sh"]
