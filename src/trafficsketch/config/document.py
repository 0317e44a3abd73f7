"""Reads a YAML file as lists, mappings and plain text, and remembers the line of each name.

Scalars stay strings until the model says what they are, so a point named `no` or `010` keeps its
name.
"""

import re
from pathlib import Path

import yaml

from trafficsketch.errors import UsageError
from trafficsketch.schema.files import NOT_UTF8, read_text
from trafficsketch.schema.redaction import Place, redact

MAX_VALUES = 50_000
MAX_NESTING = 16

# The names and list indexes that lead from the top of the file to a value.
Location = tuple[str | int, ...]

_TOO_MANY = f"there are more than {MAX_VALUES:,} values"
_DROPPED_MARK = "YAML would drop the ! here. Put the value in quotes"
_TOO_DEEP = f"values are nested more than {MAX_NESTING} deep"
_NULLS = ("", "~", "null", "Null", "NULL")
_SURROGATE = re.compile("[\ud800-\udfff]")

# Stands for a byte that is not UTF-8, which only a comment may have. It is a private-use character.
_STRAY_BYTE = "\U0010fffd"
_COMMENT = re.compile(r"(?<!\S)#[^\r\n]*")  # or the rest of a line of a quoted value

# YAML takes neither tabs nor no-break spaces as blanks. In these places they can mean nothing else.
_BLANKS = re.compile(
    r"""
      (?<=[:,]) [ \t\xa0]+                      # after a colon or a comma
    | (?<![ \t\xa0]) [ \t\xa0]+ (?=\#|\r?$)     # before a comment or the end of a line
    """,
    re.MULTILINE | re.VERBOSE,
)


class Document:
    """A settings file's `values`, and errors that point to their lines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[Location, int] = {(): 1}
        self._value_count = 0
        root = self._parse(self._read())
        self.values = None if root is None else self._convert(root, ())

    def error(self, location: Location, problem: str) -> UsageError:
        """Points to the setting's line, or else to that of the nearest section around it."""
        while location not in self._lines:
            location = location[:-1]
        return self._error_at(self._lines[location], problem)

    def _error_at(self, line: int, problem: str) -> UsageError:
        if not problem.endswith((".", "?")):
            problem += "."
        return UsageError(f"{self._path}, line {line}: {problem}")

    def _read(self) -> str:
        """Lets a comment be in Latin-1 or the like. `_check_events` sees to quoted values."""
        text = read_text(self._path, errors="surrogateescape")
        text = _BLANKS.sub(" ", _SURROGATE.sub(_STRAY_BYTE, text))
        bare = _COMMENT.sub("", text)
        if _STRAY_BYTE in bare:
            raise self._error_at(_line_at(bare, bare.index(_STRAY_BYTE)), NOT_UTF8)
        return text

    def _parse(self, text: str) -> yaml.Node | None:
        try:
            self._check_events(text)
            root: yaml.Node | None = yaml.compose(text, yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._error_at(line, _syntax_problem(error)) from None
        except yaml.reader.ReaderError as error:
            line = _line_at(text, error.position)
            raise self._error_at(line, "there is a control character. Remove it") from None
        except (ValueError, OverflowError):
            line = _line_at(text, text.find("\\U"))
            raise self._error_at(line, "a \\U escape is not a character") from None
        return root

    def _check_events(self, text: str) -> None:
        """Checks the file as it streams by, so that a huge one is refused before it is built."""
        nodes = 0
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if isinstance(event, yaml.NodeEvent):
                nodes += 1
            if depth > MAX_NESTING + 1:
                raise self._error_at(line, _TOO_DEEP)
            if nodes > 2 * MAX_VALUES:  # a mapping's keys are nodes too
                raise self._error_at(line, _TOO_MANY)
            if isinstance(event, yaml.ScalarEvent) and _STRAY_BYTE in event.value:
                raise self._error_at(line, NOT_UTF8)
            if getattr(event, "tag", None):
                # Or `filter: ! port 22` would count the very opposite.
                raise self._error_at(line, _DROPPED_MARK)

    def _convert(self, node: yaml.Node, location: Location) -> object:
        # Aliases are counted each time they are used, since a few can stand for billions of values.
        self._value_count += 1
        if self._value_count > MAX_VALUES:
            raise self.error(location, _TOO_MANY)
        if len(location) > MAX_NESTING:
            raise self.error(location, _TOO_DEEP)
        if isinstance(node, yaml.ScalarNode):
            return self._convert_scalar(node, location)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, i)) for i, item in enumerate(node.value)]
        return self._convert_mapping(node, location)

    def _convert_scalar(self, node: yaml.ScalarNode, location: Location) -> str | None:
        text: str = node.value
        if _SURROGATE.search(text):
            raise self.error(location, "a \\u escape is not a character")
        is_unquoted = node.style is None
        return None if is_unquoted and text in _NULLS else text

    def _convert_mapping(self, node: yaml.Node, location: Location) -> dict[str, object]:
        mapping: dict[str, object] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._error_at(line, "a name must be plain text")
            name = key.value
            if name == "<<":
                raise self._error_at(line, "merging with << is not supported. Repeat the settings")
            inner = (*location, name)
            if name in mapping:
                shown = redact(name, Place.STRAY_NAME) or "this name"
                first_line = self._lines[inner]
                raise self._error_at(line, f"{shown} is already set on line {first_line}. Keep one")
            self._lines[inner] = line
            mapping[name] = self._convert(value, inner)
        return mapping


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _syntax_problem(error: yaml.MarkedYAMLError) -> str:
    problem = " ".join(part for part in (error.context, error.problem) if part)
    if "'\\t'" in problem:
        return "YAML does not allow tabs here. Indent with spaces"
    if "'`'" in problem:
        return "YAML does not allow ` here. Remove a ``` line, or put the value in quotes"
    if "flow node" in problem and "':'" in problem:
        return 'a value that starts with a colon needs quotes, as does "[::]:2055"'
    # PyYAML would quote these three, and each may be a password that starts with an odd character.
    if "tag handle" in problem:
        return _DROPPED_MARK
    if "duplicate anchor" in problem:
        return "this anchor is there twice. Put a value that starts with & in quotes"
    if "alias" in problem:
        return "there is no such alias. Put a value that starts with * in quotes"
    return problem
