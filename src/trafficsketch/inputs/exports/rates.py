"""The sampling rate that a record states, in any of the ways that there are.

A rate of N means that one packet in N was sampled. A rate of 0 is one that is not known.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from trafficsketch.inputs.exports import fields
from trafficsketch.inputs.exports.columns import Columns
from trafficsketch.inputs.exports.vendors import Behaviour

Rates = NDArray[np.float64]

MAX_RATE = 1 << 32

_FLOAT_SIZES = (4, 8)
# Flows are never sampled so rarely. Below it, a swapped rate cannot be told from a true one.
_LEAST_SWAPPED = 1 << 24


def stated_rates(columns: Columns) -> Rates:
    """Gives the first possible rate that each record states, or 0 if it states none."""
    rates = np.zeros(columns.count)
    if columns.has(*fields.RATES):
        for reading in _readings(columns):
            is_possible = (reading >= 1) & (reading <= MAX_RATE)
            rates = np.where(is_possible & (rates == 0), reading, rates)
    return rates


def largest_swapped_rate(columns: Columns) -> int:
    """Gives the largest rate that was sent with its bytes swapped, or 0 if none was."""
    if Behaviour.RATE_MAY_BE_SWAPPED not in columns.template.behaviours:
        return 0
    return int(_swapped_intervals(columns).max())


def _swapped_intervals(columns: Columns) -> NDArray[np.uint64]:
    """Gives the true samplingInterval where it makes sense only when swapped, and otherwise 0."""
    stated = columns.numbers(fields.SAMPLING_INTERVAL)
    swapped = stated.astype(np.uint32).byteswap().astype(np.uint64)
    is_swapped = (stated >= _LEAST_SWAPPED) & (stated < MAX_RATE) & (swapped < 1 << 16)
    return np.where(is_swapped, swapped, 0)


def _readings(columns: Columns) -> Iterator[Rates]:
    """Reads the rates in each way that the template allows, starting with the preferred one."""
    if columns.has(fields.SAMPLER_RANDOM_INTERVAL):
        yield columns.numbers(fields.SAMPLER_RANDOM_INTERVAL).astype(float)
    if Behaviour.RATE_MAY_BE_SWAPPED in columns.template.behaviours:
        yield _swapped_intervals(columns).astype(float)
    if columns.has(fields.SAMPLING_INTERVAL):
        yield columns.numbers(fields.SAMPLING_INTERVAL).astype(float)

    for interval, space in fields.SPACE_OF_INTERVAL.items():
        if columns.has(space):
            taken = columns.numbers(interval).astype(float)
            skipped = columns.numbers(space).astype(float)
            yield _ratio(taken + skipped, taken)

    if columns.has(fields.SAMPLING_SIZE):
        population = columns.numbers(fields.SAMPLING_POPULATION)
        yield _ratio(population, columns.numbers(fields.SAMPLING_SIZE))

    probability = columns.template.places.get(fields.SAMPLING_PROBABILITY)
    if probability and probability.size in _FLOAT_SIZES:
        yield _ratio(1, columns.at(probability.offset, f">f{probability.size}"))

    # Without a space, exporters mean by the interval what NetFlow does: one in so many.
    yield columns.numbers(fields.SAMPLING_PACKET_INTERVAL).astype(float)


def _ratio(whole: NDArray[np.generic] | int, part: NDArray[np.generic]) -> Rates:
    with np.errstate(all="ignore"):
        return np.where(part > 0, np.divide(whole, part), 0)  # type: ignore[operator]
