"""The actions as an output. They run on the event loop, so they never hold up a report."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Mapping
from functools import partial

from trafficsketch.aggregate.incidents.rule import Rule
from trafficsketch.aggregate.incidents.rule_watch import Change
from trafficsketch.errors import UsageError
from trafficsketch.metrics import Counters
from trafficsketch.outputs.actions.action import Action, Reason
from trafficsketch.outputs.actions.channel import Channel
from trafficsketch.outputs.actions.command import Command
from trafficsketch.outputs.actions.duties import Duties
from trafficsketch.outputs.actions.settings import ActionSettings
from trafficsketch.outputs.actions.webhook import Webhook
from trafficsketch.outputs.output import Check, Context, Output, Reload, RunningDaemon
from trafficsketch.traffic.addresses import IpPrefix, overlap, prefix_text

log = logging.getLogger(__name__)

NamedActions = Mapping[str, ActionSettings]


class ActionsOutput(Output[NamedActions]):
    """Decides which actions an incident gets. `Duties` carries them out."""

    setting = "actions"
    seconds_to_finish = 8

    def __init__(self, settings: NamedActions, context: Context) -> None:
        super().__init__(settings, context)
        self._channels = _channels_of(settings, context)
        self._actions: dict[str, Action] = {}
        self._duties: Duties | None = None

    @classmethod
    def checks(cls, settings: NamedActions, context: Context) -> Iterator[Check]:
        def attempt(name: str) -> str:
            channel = _channel_of(settings[name], context)
            what = f"runs {channel.program}" if isinstance(channel, Command) else "posts to its URL"
            rules = [rule.name for rule in context.plan.rules if name in rule.actions]
            if not rules:
                return f"{what}, but no rule lists it"
            return f"{what} for {', '.join(rules)}"

        for name in settings:
            yield Check(f"action {name}", partial(attempt, name))

    async def run(self, daemon: RunningDaemon) -> None:
        self._loop = asyncio.get_running_loop()
        self._duties = Duties(daemon.past)
        self._resume(self._duties)
        try:
            await asyncio.Event().wait()
        finally:
            self._duties.abandon()

    def on_incident(self, change: Change) -> None:
        if change.rule.actions:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._act_on, change)

    def counters(self) -> Counters:
        actions = [self._action(name) for name in self._channels]
        samples = tuple(sample for action in actions for sample in action.samples())
        return Counters(samples, {"actions": {each.name: each.as_json() for each in actions}})

    def prepare_reload(self, settings: NamedActions, context: Context) -> Reload:
        channels = _channels_of(settings, context)

        def apply() -> None:
            self.settings = settings
            self._channels = channels

        return Reload(apply)

    async def finish(self) -> None:
        if self._duties:
            await self._duties.end_all()

    def _action(self, name: str) -> Action:
        if name not in self._actions:
            self._actions[name] = Action(name)
        return self._actions[name]

    def _resume(self, duties: Duties) -> None:
        owed = duties.owed_from_before()
        for name, incident in owed:
            if name in self._channels:
                duties.resume(self._action(name), self._channels[name], incident)
            else:
                log.error(
                    f"The action {name} still owed `end {prefix_text(incident.target)}`, but is "
                    "no longer in the settings. Do that by hand."
                )
        if owed:
            duties.save()

    def _act_on(self, change: Change) -> None:
        assert self._duties is not None
        if not change.is_new:
            self._duties.update(change.incident)
            return
        objection = objection_to(change.incident.target, change.rule)
        for name in change.rule.actions:
            if objection:
                self._action(name).withhold(change.incident, objection)
            else:
                self._duties.begin(self._action(name), self._channels[name], change.incident)


def objection_to(target: IpPrefix, rule: Rule) -> Reason | None:
    """Says why no action may touch the target. This holds whatever the rule has found."""
    if any(overlap(each, target) for each in rule.never):
        return Reason.NEVER
    around = (each for each in rule.prefixes if each.prefixlen <= target.prefixlen)
    return None if any(target.network_address in each for each in around) else Reason.OUTSIDE


def _channels_of(settings: NamedActions, context: Context) -> dict[str, Channel]:
    channels = {}
    for name, action in settings.items():
        try:
            channels[name] = _channel_of(action, context)
        except UsageError as error:
            raise UsageError(f"actions.{name}: {error}") from None
    return channels


def _channel_of(action: ActionSettings, context: Context) -> Channel:
    if not action.command:
        return Webhook(action.read_url())
    command = Command(action.command)
    command.check(context.owner)
    return command
