"""What a message may quote of the settings.

Errors go to logs and to the explorer, and people put secrets in the wrong place: a token where
the path of its file belongs, user:password@host as an address, or a password with a colon or a
comma in it, which YAML splits into names. So there is one rule: a text from the settings passes
through `redact` before it enters an error, and loses whatever may be a secret in the place where
it stood.

A check of a value need not do so itself, as long as it quotes the value with `!r`. The loader
finds such quotations in the finished message, and redacts them with `redact_quotations`.
"""

import difflib
import re
from collections.abc import Iterable, Sequence
from enum import Enum, auto

# Up to three short words, as in ipv6_only. Hardly any secret looks like that.
_WORDS = re.compile(r"([a-zA-Z]{1,12}[0-9]{0,2}([_-]|$)){1,3}")
_MAX_WORDS_LENGTH = 20


class Place(Enum):
    """Where in the settings a text stood."""

    PATH = auto()  # of a file that holds no secret
    SECRET_PATH = auto()  # of a file that holds one
    VALUE = auto()  # any other value, or a name that the user chooses, such as a point's
    STRAY_NAME = auto()  # an unknown or repeated name
    STRAY_WORD = auto()  # an unknown name without a value, like the end of a password with a comma


def redact(text: str, place: Place, known: Sequence[str] = ()) -> str | None:
    """Gives what a message may show of the text, or None if it may show nothing.

    `known` lists the names that would have been right in that place.
    """
    match place:
        case Place.PATH:
            return text
        case Place.VALUE if "@" in text:
            return "…@" + text.rpartition("@")[2]
        case Place.VALUE:
            return text
        case Place.STRAY_NAME if _is_misspelt(text, known) or _is_words(text):
            return text
        case Place.STRAY_WORD if _is_misspelt(text, known):
            return text
    return None


def redact_quotations(message: str, values: Iterable[str]) -> str:
    """Redacts each of the values wherever the message quotes it with `!r`."""
    for value in values:
        message = message.replace(repr(value), repr(redact(value, Place.VALUE)))
    return message


def _is_misspelt(name: str, known: Sequence[str]) -> bool:
    # With a colon, it is a name that has run into its value, as in token_file:SECRET.
    return ":" not in name and bool(difflib.get_close_matches(name.lower(), known))


def _is_words(name: str) -> bool:
    return len(name) <= _MAX_WORDS_LENGTH and bool(_WORDS.fullmatch(name))
