"""Quantiles of the one-way delay, from the packets that both sides have sampled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trafficsketch.sketches._internal import Counts
from trafficsketch.units import SECOND

# Each quantile, and the fewest sampled packets that can tell it.
_QUANTILES = {0.5: 3, 0.9: 10, 0.99: 100}


class SampledDelays(NamedTuple):
    """These delays, in nanoseconds, stand for so many packets."""

    delays: Counts
    packets: int


def with_margin(delay: int) -> int:
    """Adds a quarter to a delay from a sample, which may have missed the slowest packets."""
    return delay * 5 // 4


def delay_quantiles(samples: Sequence[SampledDelays]) -> dict[float, float]:
    """Returns seconds by quantile. A busy window's sample is no larger, so it must weigh more."""
    telling = [sample for sample in samples if len(sample.delays) and sample.packets]
    if not telling:
        return {}
    delays = np.concatenate([sample.delays for sample in telling])
    sizes = [len(sample.delays) for sample in telling]
    weights = np.repeat([sample.packets / len(sample.delays) for sample in telling], sizes)
    seconds = {}
    for quantile, fewest in _QUANTILES.items():
        if len(delays) >= fewest:
            delay = np.quantile(delays, quantile, method="inverted_cdf", weights=weights)
            seconds[quantile] = int(delay) / SECOND
    return seconds
