"""Sketches of streams of integer items. docs/library.md says which answers what."""

from trafficsketch.sketches._block_heavy_hitters import BlockHeavyHitters
from trafficsketch.sketches._count_min import CountMin
from trafficsketch.sketches._degree_moment import DegreeMoment
from trafficsketch.sketches._distinct_sample import DistinctSample
from trafficsketch.sketches._dyadic import DyadicCountMin
from trafficsketch.sketches._misra_gries import MisraGries
from trafficsketch.sketches._prime_count_min import PrimeCountMin
from trafficsketch.sketches._sliding_sample import SlidingSample
from trafficsketch.sketches._tug_of_war import TugOfWar
from trafficsketch.sketches._turnstile_sample import TurnstileSample

__all__ = [
    "BlockHeavyHitters",
    "CountMin",
    "DegreeMoment",
    "DistinctSample",
    "DyadicCountMin",
    "MisraGries",
    "PrimeCountMin",
    "SlidingSample",
    "TugOfWar",
    "TurnstileSample",
]
