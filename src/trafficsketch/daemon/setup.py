"""All that the settings name, read and opened. Making one disturbs nothing that is running."""

import logging
import os
import secrets
from collections.abc import Collection, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from trafficsketch.config.model import Settings
from trafficsketch.daemon.privileges.user import User
from trafficsketch.errors import UsageError, UserError
from trafficsketch.inputs.feed import Feed
from trafficsketch.outputs.history.output import drawn_layout
from trafficsketch.outputs.output import Context, Output, Reload
from trafficsketch.schema.secrets import read_secret
from trafficsketch.traffic.summary.layout import Layout

log = logging.getLogger(__name__)

# Every sketch, topic or client depends on these.
_FIXED = ("name", "listen", "user", "window", "sketch", "sample_size")


@dataclass(frozen=True)
class Setup:
    """The settings, with their inputs and outputs open."""

    settings: Settings
    context: Context
    feeds: Mapping[str, list[Feed]] = field(default_factory=dict)  # by point
    outputs: list[Output[Any]] = field(default_factory=list)
    reloads: Mapping[Output[Any], Reload] = field(default_factory=dict)  # of outputs that go on

    @classmethod
    def open(cls, settings: Settings) -> "Setup":
        nothing_yet = cls(settings, context_of(settings, secret_of(settings)))
        return nothing_yet._open(settings, kept_feeds={})

    def followed_by(self, settings: Settings, failed: Collection[str]) -> "Setup":
        """Opens new settings, or raises UserError and leaves all as it is.

        The new setup shares this one's outputs, and the feeds of the points that have neither
        changed nor `failed`.
        """
        old = self.settings
        changed = [name for name in _FIXED if getattr(settings, name) != getattr(old, name)]
        if secret_of(settings) != self.context.secret:
            changed.append("the secret")
        if changed:
            raise UsageError(f"A change of {' and '.join(changed)} needs a restart.")
        kept_feeds = {
            name: feeds
            for name, feeds in self.feeds.items()
            if settings.points.get(name) == old.points[name] and name not in failed
        }
        return self._open(settings, kept_feeds)

    def _open(self, settings: Settings, kept_feeds: Mapping[str, list[Feed]]) -> "Setup":
        plan = replace(settings.plan, names=settings.open_names())
        context = replace(self.context, plan=plan)
        running = {type(output): output for output in self.outputs}
        outputs = []
        reloads = {}
        feeds = {}
        with ExitStack() as opened:
            for kind, section in settings.outputs.items():
                if output := running.get(kind):
                    reloads[output] = output.prepare_reload(section, context)
                else:
                    output = opened.enter_context(closing(kind(section, context)))
                outputs.append(output)
            for name in settings.points:
                if name in kept_feeds:
                    feeds[name] = _adapted(kept_feeds[name], settings, name)
                else:
                    feeds[name] = open_feeds(settings, name, may_wait=True)
                    for feed in feeds[name]:
                        opened.callback(feed.close)
            new_feeds = {name: feeds[name] for name in feeds if name not in kept_feeds}
            _report_absences(settings, new_feeds)
            opened.pop_all()
        return Setup(settings, context, feeds, outputs, reloads)


def secret_of(settings: Settings) -> bytes | None:
    return read_secret(settings.secret_file) if settings.secret_file else None


def context_of(settings: Settings, secret: bytes | None) -> Context:
    layout = _layout_of(settings, secret)
    owner = None
    if os.geteuid() == 0:
        with suppress(UsageError):  # giving up root will say so
            user = User.named(settings.user)
            owner = (user.uid, user.gid)
    return Context(settings.plan, layout, secret, settings.listen, owner)


def _layout_of(settings: Settings, secret: bytes | None) -> Layout:
    shape = settings.sketch.shape
    if secret:
        return Layout(shape, secret, settings.sample_size)
    # Nobody can craft addresses that collide under a secret which nobody knows. The keys of the
    # last such secret are used again, so that the history's sketches add up across a restart.
    directory = settings.history.directory
    earlier = drawn_layout(directory) if directory else None
    keys = earlier.keys if earlier else secrets.token_bytes()
    return Layout(shape, keys, settings.sample_size, is_drawn=True)


def open_feeds(settings: Settings, name: str, may_wait: bool = False) -> list[Feed]:
    """`may_wait` lets the point open though its interface is not there yet."""
    feeds = settings.points[name].open(settings.point_context(name))
    if feeds[0].absence and not may_wait:
        for feed in feeds:
            feed.close()
        raise UserError(feeds[0].absence)
    for feed in feeds:
        feed.stated_capacity = settings.points[name].capacity
    return feeds


def _report_absences(settings: Settings, new_feeds: Mapping[str, list[Feed]]) -> None:
    """A point may wait for its interface, unless the daemon would have nothing else to do."""
    absences = {name: feeds[0].absence for name, feeds in new_feeds.items() if feeds[0].absence}
    if absences and len(absences) == len(settings.points) and not _collects(settings):
        raise UserError(next(iter(absences.values())))
    for name, absence in absences.items():
        log.warning(f"{absence} The point {name} waits for it.")


def _collects(settings: Settings) -> bool:
    """Whether a group or a path has a member of another daemon."""
    plan = settings.plan
    sides = [side for path in plan.paths.values() for side in (path.ingress, path.egress)]
    members = [member for group in [*plan.groups.values(), *sides] for member in group.members]
    return any(member.partition("/")[0] != plan.name for member in members)


def _adapted(feeds: list[Feed], settings: Settings, name: str) -> list[Feed]:
    """The point has not changed itself, but may have joined a path."""
    if settings.point_context(name).for_loss:
        for feed in feeds:
            feed.prepare_for_loss()
    return feeds
