"""What the user has said about how to count an exporter's records."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CountingRules:
    """A point's settings, or a command's options, as far as the decoder needs them."""

    sampling_rate: int | None = None  # in place of whatever the exporters state
    default_sampling_rate: int | None = None  # until they state one
    inside_addresses: bool = False
    input_interfaces: tuple[int, ...] = ()  # empty for all
    output_interfaces: tuple[int, ...] = ()
