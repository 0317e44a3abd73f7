"""Linear sketches of integer items: the sketch of two streams is the sum of their sketches."""

from trafficsketch.sketches._count_min import CountMin
from trafficsketch.sketches._dyadic import DyadicCountMin
from trafficsketch.sketches._tug_of_war import TugOfWar

__all__ = ["CountMin", "DyadicCountMin", "TugOfWar"]
