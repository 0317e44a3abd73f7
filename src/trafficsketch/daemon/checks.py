"""Tries each thing that the daemon does as it starts."""

import platform
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from trafficsketch._core import native
from trafficsketch.aggregate.incidents.limits import smallest_share
from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.config.model import Settings
from trafficsketch.daemon.memory import sketch_memory
from trafficsketch.daemon.privileges.user import User
from trafficsketch.daemon.setup import context_of, secret_of
from trafficsketch.errors import UserError
from trafficsketch.naming.databases import DatabaseFile
from trafficsketch.outputs.http.output import HttpOutput
from trafficsketch.outputs.output import Check
from trafficsketch.schema.secrets import read_secret
from trafficsketch.traffic.unit import format_rate
from trafficsketch.units import MEBIBYTE


def host_checks(settings: Settings) -> Iterator[Check]:
    try:
        secret = secret_of(settings)
    except UserError:
        secret = None  # its own check says why
    context = context_of(settings, secret)

    mebibytes = sketch_memory(settings) // MEBIBYTE
    yield Check("memory", lambda: f"sketches take up to about {mebibytes:,} MiB")
    yield Check("processor", _processor)
    yield from HttpOutput.checks(settings.http, context)
    if settings.user:
        yield Check("user", lambda: User.named(settings.user).name)
    if settings.secret_file:
        yield Check("secret", partial(_secret, settings.secret_file))
    for path in settings.databases:
        yield Check("database", partial(_database, path))
    for kind, section in settings.outputs.items():
        if kind is not HttpOutput:
            yield from kind.checks(section, context)
    for rule in context.plan.rules:
        yield Check(f"rule {rule.name}", partial(_rule, rule, settings))
    for name, point in settings.points.items():
        yield Check(f"point {name}", partial(point.check, settings.point_context(name)))


def _processor() -> str:
    machine = platform.machine()
    match native.VECTOR_CODE:
        case "unsupported":
            return f"{machine}, with the slower plain code, since it lacks AVX2"
        case "not built" if machine == "x86_64":
            return f"{machine}, with the slower plain code. gcc 12 or later builds a faster one"
        case "not built":
            return f"{machine}, with the plain code, the only one for it"
    return f"{machine}, with the {native.VECTOR_CODE} code"


def _database(path: Path) -> str:
    file = DatabaseFile(path)
    contents = {"AS numbers": file.systems, "countries": file.countries}
    return f"{path} has {' and '.join(name for name, lookups in contents.items() if lookups)}"


def _rule(rule: Rule, settings: Settings) -> str:
    if rule.conditions:
        settings.open_names()
    share = smallest_share(settings.sketch.shape, settings.sample_size, rule.needs_sample)
    limits = " or ".join(format_rate(limit, unit) for unit, limit in rule.limits.items())
    text = f"fires above {limits}, if twice that is {share:.2%} of its view's traffic or more"
    runs_commands = any(settings.actions[name].command for name in rule.actions)
    if runs_commands and not settings.history.directory:
        return f"{text}. Set history.directory, or its commands get no `end` after a crash"
    return text


def _secret(path: Path) -> str:
    read_secret(path)
    return str(path)
