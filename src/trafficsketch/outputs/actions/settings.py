"""The section `actions`. No message here may quote a webhook's URL, which is a secret."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator, model_validator

from trafficsketch.errors import UsageError
from trafficsketch.schema.files import read_text
from trafficsketch.schema.section import Section, SettingError
from trafficsketch.schema.values import FilePath, OneOrMore, from_text

MAX_ACTIONS = 64

_URL_NEEDED = "one URL that begins with https:// or http://"


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        has_address = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    is_one_word = text.isprintable() and " " not in text
    return parts.scheme in ("http", "https") and has_address and is_one_word


def _parse_url(text: str) -> str:
    if not _is_url(text.strip()):
        raise ValueError(f"expected {_URL_NEEDED}")
    return text.strip()


class ActionSettings(Section):
    """A command or a webhook."""

    command: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    webhook: Annotated[str, from_text(_parse_url)] | None = Field(default=None, repr=False)
    webhook_file: FilePath | None = None

    @field_validator("command")
    @classmethod
    def _beside_settings(cls, command: list[str], info: ValidationInfo) -> list[str]:
        """A bare name is looked for in PATH, and any other relative path beside the settings."""
        if not command or not command[0] or any("\0" in word for word in command):
            raise ValueError("expected a program and its arguments, like [/bin/block, --quiet]")
        program, *arguments = command
        if "/" in program:
            folder: Path = (info.context or {}).get("folder", Path())
            program = str((folder / program).absolute())
        return [program, *arguments]

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [each for each in (self.command, self.webhook, self.webhook_file) if each]
        if len(given) != 1:
            raise SettingError("give one of command, webhook and webhook_file")
        return self

    def read_url(self) -> str:
        if self.webhook_file is None:
            return self.webhook or ""
        url = read_text(self.webhook_file, holding="webhook's URL").strip()
        if not _is_url(url):
            raise UsageError(f"{self.webhook_file} must hold {_URL_NEEDED}, and nothing else.")
        return url
