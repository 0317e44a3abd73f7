"""Error against memory, and update speed, beside the `datasketches` package."""

import argparse
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import datasketches
import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from trafficsketch.sketches import CountMin, DistinctSample, MisraGries

ITEMS, SEEDS, DEPTH = 300_000, 12, 4
SIZES = [256, 1024, 4096, 16384]


class Contender(NamedTuple):
    name: str
    make: Callable[[int, int], Any]  # from a size and a seed
    memory: Callable[[Any], int]  # bytes of state, uncompressed
    answer: Callable[[Any, list[int]], Any]


def _ours(sketch: Any) -> int:
    return sketch._state().nbytes


def _log(size: int) -> int:
    return size.bit_length() - 1


COUNTS = [
    Contender("CountMin", lambda n, seed: CountMin(n, DEPTH, seed), _ours, CountMin.estimate),
    Contender(
        "MisraGries",
        lambda n, _: MisraGries(n),
        _ours,
        lambda sketch, items: list(map((dict.fromkeys(items, 0) | sketch.items()).get, items)),
    ),
    Contender(
        "datasketches count_min",
        lambda n, seed: datasketches.count_min_sketch(DEPTH, n, seed + 1),
        lambda sketch: len(sketch.serialize()),
        lambda sketch, items: list(map(sketch.get_estimate, items)),
    ),
    Contender(
        "datasketches frequent_items",
        lambda n, _: datasketches.frequent_items_sketch(_log(n)),
        lambda sketch: len(sketch.serialize(datasketches.PyLongsSerDe())),
        lambda sketch, items: list(map(sketch.get_estimate, items)),
    ),
]
DISTINCT = [
    Contender("DistinctSample", DistinctSample, _ours, lambda sketch, _: sketch.distinct()),
    Contender(
        "datasketches theta",
        lambda n, _: datasketches.update_theta_sketch(_log(n)),
        lambda sketch: len(sketch.compact().serialize()),
        lambda sketch, _: sketch.get_estimate(),
    ),
    Contender(
        "datasketches hll",
        lambda n, _: datasketches.hll_sketch(_log(n)),
        lambda sketch: len(sketch.serialize_updatable()),
        lambda sketch, _: sketch.get_estimate(),
    ),
]


def stream(seed: int) -> np.ndarray:
    """Zipf(1.1), with other items for each seed."""
    return (np.random.default_rng(seed).zipf(1.1, ITEMS) * (2 * seed + 0x9E3779B1)) & 2**62 - 1


def feed(contender: Contender, sketch: Any, items: np.ndarray) -> float:
    """Each in its fastest way: ours take arrays, and theirs one item at a time."""
    pieces = items.tolist() if "datasketches" in contender.name else np.array_split(items, 5)
    update, began = sketch.update, time.process_time()
    for piece in pieces:
        update(piece)
    return time.process_time() - began


def measure(contender: Contender, size: int) -> tuple[float, float, float]:
    """Memory, error, and millions of updates a second."""
    memories, errors, seconds = [], [], 0.0
    for seed in range(SEEDS):
        items, sketch = stream(seed), contender.make(size, seed)
        seconds += feed(contender, sketch, items)
        distinct, counts = np.unique_counts(items)
        top = np.argsort(-counts)[:1000]
        answer = contender.answer(sketch, distinct[top].tolist())
        is_count = contender in COUNTS
        errors.append(
            np.abs(answer - counts[top]).max() / ITEMS if is_count else answer / len(distinct) - 1
        )
        memories.append(contender.memory(sketch))
    return np.mean(memories), np.sqrt(np.mean(np.square(errors))), SEEDS * ITEMS / seconds / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="write an SVG file")
    arguments = parser.parse_args()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    titles = ["Worst error in the 1,000 top counts, % of total", "Error in the distinct count, %"]
    print("| Sketch of size 4,096 | Memory | Error | Million updates a second |")
    print("| --- | --- | --- | --- |")
    for axes, title, contenders in zip(
        figure.subplots(1, 2), titles, [COUNTS, DISTINCT], strict=True
    ):
        for contender in contenders:
            memory, error, speed = np.array([measure(contender, size) for size in SIZES]).T
            style = "s--" if "datasketches" in contender.name else "o-"
            axes.loglog(memory / 1024, 100 * error, style, label=contender.name, markersize=4)
            at = SIZES.index(4096)
            cells = f"{memory[at] / 1024:.0f} KiB | {error[at]:.3%} | {speed[at]:.0f}"
            print(f"| {contender.name} | {cells} |")
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Memory, KiB")
        axes.minorticks_off()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    if arguments.plot:
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "plot"}):
            figure.savefig(arguments.plot, metadata={"Date": None})


if __name__ == "__main__":
    main()
