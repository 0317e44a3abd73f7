"""Reads a field from many frames at once."""

import numpy as np

from trafficsketch.traffic.frames import Frames
from trafficsketch.traffic.summary.flows import Mask


def numbers_at(frames: Frames, offsets: np.ndarray, kind: str) -> np.ndarray:
    """Gives a number of NumPy's type `kind` from each offset in the buffer, aligned or not.

    The number means nothing if it does not lie within its frame.
    """
    last = len(frames.buffer) - np.dtype(kind).itemsize
    at_each_byte = np.ndarray(last + 1, kind, frames.buffer, strides=1)
    numbers: np.ndarray = at_each_byte[np.minimum(offsets, last)]
    return numbers


def field(frames: Frames, offset: int, kind: str) -> np.ndarray:
    """Gives the number at `offset` in each frame."""
    return numbers_at(frames, frames.records["offset"] + offset, kind)


def is_among(values: np.ndarray, choices: tuple[int, ...]) -> Mask:
    """Does what `np.isin` does, without the imports that it sets off."""
    found: Mask = (values[:, np.newaxis] == np.array(choices)).any(axis=1)
    return found
