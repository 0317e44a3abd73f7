"""From a seed to hash keys, by the rule in docs/format.md. The hashes themselves are the core's."""

import hashlib

import numpy as np

from trafficsketch._core import native
from trafficsketch.sketches._arguments import Counts, Words


def derive_words(seed: int, label: str, count: int) -> Words:
    stream = hashlib.shake_256(seed.to_bytes(16, "little") + label.encode())
    return np.frombuffer(stream.digest(8 * count), "<u8").astype(np.uint64)


def row_keys(seed: int, label: str, depth: int) -> Words:
    return derive_words(seed, label, 3 * depth).reshape(depth, 3)


def tug_keys(seed: int, depth: int) -> Words:
    return (derive_words(seed, "signs", 5 * depth) % np.uint64(2**61 - 1)).reshape(depth, 5)


def fold_key(seed: int, label: str) -> Words:
    return derive_words(seed, label, 6)


def columns(key: Words, width: int, items: Words) -> Counts:
    out = np.empty(len(items), np.int64)
    native.columns(key, width, np.ascontiguousarray(items), out)
    return out


def signed_columns(key: Words, width: int, items: Words) -> tuple[Counts, Counts]:
    out = np.empty((2, len(items)), np.int64)
    native.signed_columns(key, width, np.ascontiguousarray(items), out)
    return out[0], out[1]


def fold(key: Words, x: Words, y: Words, mixed: bool = False) -> Words:
    out = np.empty(len(x), np.uint64)
    native.fold(key, np.ascontiguousarray(x), np.ascontiguousarray(y), mixed, out)
    return out


def ranks_of(key: Words, x: Words, y: Words | None = None) -> Words:
    return fold(key, x, np.zeros_like(x) if y is None else y, mixed=True)
