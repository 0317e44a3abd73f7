"""Notes are small states that a history keeps beside its traffic, for a later run to read."""

from collections.abc import Mapping
from typing import NamedTuple


class NoteKey(NamedTuple):
    kind: str
    name: str


Notes = Mapping[NoteKey, bytes]

# These kinds have a note for each view or point, by its name.
SEEN_WINDOWS = "seen"  # which windows the view has had, so that none counts twice
FEED_STATE = "feed"  # what the point's feed has learned

OWED_ACTIONS = NoteKey("actions", "owed")  # the ends that actions still owe
SIZE_SETTING = NoteKey("setting", "size")  # from which `sketch --history` knows the size
