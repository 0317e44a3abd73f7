"""Which views a group wants. A member is NAME/VIEW, and either half may hold * or ?."""

import fnmatch
import re
from collections.abc import Iterable


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Only * and ? are special. A bracket in a name stands for itself."""
    return re.compile(fnmatch.translate(pattern.replace("[", "[[]")))


class Members:
    """This is a set of views, some of them named and some given by patterns."""

    def __init__(self, members: Iterable[str]) -> None:
        self.written = tuple(dict.fromkeys(members))
        self.named = frozenset(member for member in self.written if not is_pattern(member))
        self._patterns = {
            member: compile_pattern(member) for member in self.written if is_pattern(member)
        }

    def __contains__(self, view: str) -> bool:
        if view in self.named:
            return True
        return any(pattern.match(view) for pattern in self._patterns.values())

    @property
    def has_patterns(self) -> bool:
        return bool(self._patterns)

    def patterns_without(self, views: Iterable[str]) -> set[str]:
        """Gives the patterns that match none of these views."""
        views = list(views)
        return {
            written
            for written, pattern in self._patterns.items()
            if not any(pattern.match(view) for view in views)
        }
