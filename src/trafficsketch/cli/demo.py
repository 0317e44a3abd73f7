"""`trafficsketch demo`: the daemon, on generated traffic."""

import time

import click

from trafficsketch.cli import options


@click.command()
@options.listen
def demo(listen: str | None) -> None:
    """Run the daemon on generated traffic from three routers. Needs no privileges."""
    from trafficsketch.cli.daemon_settings import with_listen
    from trafficsketch.config.model import Settings
    from trafficsketch.daemon.service import Service
    from trafficsketch.inputs.demo.past import past_windows
    from trafficsketch.inputs.demo.point import DemoInput
    from trafficsketch.inputs.demo.traffic import ENTRY, EXIT, NETWORKS, ROUTERS

    start = time.time_ns()
    settings = Settings.model_validate(
        {
            "name": "demo",
            "window": "2s",
            "horizon": "10s",
            "history": {"size": "64MiB"},
            "points": dict.fromkeys([*ROUTERS, EXIT], DemoInput(start=start)),
            "networks": NETWORKS,
            "paths": {"backbone": {"ingress": ENTRY, "egress": EXIT}},
            "groups": {"network": {"points": list(ROUTERS)}},
        }
    )
    service = Service(lambda: with_listen(settings, listen))
    service.remember(lambda layout: past_windows("network", layout, start))
    service.run()
