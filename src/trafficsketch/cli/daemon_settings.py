"""The settings that a file and the command line add up to."""

from pathlib import Path

from trafficsketch.cli.options import parsed
from trafficsketch.config.loading import load_settings
from trafficsketch.config.model import Settings
from trafficsketch.errors import UsageError
from trafficsketch.inputs.interface.interfaces import default_interface
from trafficsketch.inputs.interface.point import InterfaceInput
from trafficsketch.schema.values import Address, as_name
from trafficsketch.traffic.tunnels import Tunnel


def with_listen(settings: Settings, listen: str | None) -> Settings:
    if listen is None:
        return settings
    return settings.model_copy(update={"listen": parsed("--listen", Address.parse, listen)})


def settings_from(
    config: Path | None, interfaces: list[str], listen: str | None, history: Path | None = None
) -> Settings:
    settings = with_listen(load_settings(config) if config else Settings(), listen)
    if history:
        section = settings.history.model_copy(update={"directory": history})
        settings = settings.model_copy(update={"history": section})
    if not config and not interfaces:
        interfaces = [default_interface()]
    return with_interfaces(settings, interfaces)


def with_interfaces(
    settings: Settings,
    interfaces: list[str],
    expression: str | None = None,
    tunnels: Tunnel | None = None,
) -> Settings:
    points = dict(settings.points)
    for interface in interfaces:
        name = as_name(interface)
        if not name:
            raise UsageError("-i needs the name of an interface.")
        if name in points or name in settings.groups:
            raise UsageError(f"There is already a view named {name}. Leave out -i {interface}.")
        points[name] = InterfaceInput(
            interface=interface, filter=expression, tunnels=tunnels or Tunnel(0)
        )
    return settings.model_copy(update={"points": points})
