"""Takes the examples out of a page of the manual."""

import re


def blocks(page):
    """The language and the text of each fenced block, in order."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())


def texts(page, language):
    return [text for found, text in blocks(page) if found == language]


def commands(console):
    """Each command of a console block, and the output that is shown below it."""
    return re.findall(r"(?ms)^\$ ([^\n]*)\n(.*?)(?=^\$ |\Z)", console)
