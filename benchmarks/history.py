"""A year's history of one busy IPv4 point: its reach, its answers, and what writing it costs.

Counting a year of packets would take a year. So each piece is made from the same minutes of the
`zipf` trace, with its counters scaled up to a million packets a second for its length. Its cells
and its sample are then as large as those of a real one, and take as long to read.
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.measure import Targets
from benchmarks.traces import generate
from trafficsketch.inputs.demo.synthetic import build_frames
from trafficsketch.outputs.history.directory import Directory
from trafficsketch.outputs.history.past import Past
from trafficsketch.outputs.history.recorder import Recorder
from trafficsketch.outputs.history.shares import DEFAULT_SIZE
from trafficsketch.outputs.history.store import Store
from trafficsketch.outputs.history.tables import Kind, Topic
from trafficsketch.times import Period
from trafficsketch.traffic.history.coverage import Coverage
from trafficsketch.traffic.history.pieces import DAY, HOUR, LENGTHS, MINUTE
from trafficsketch.traffic.history.records import RecordSum, ViewRecord
from trafficsketch.traffic.questions.names import Names
from trafficsketch.traffic.questions.question import Question
from trafficsketch.traffic.questions.subject import Subject
from trafficsketch.traffic.summary.accumulator import Accumulator
from trafficsketch.traffic.summary.flow_sample import FlowSample
from trafficsketch.traffic.summary.flows import Flows
from trafficsketch.traffic.summary.layout import PUBLIC_SECRET, Layout, Shape
from trafficsketch.traffic.summary.layout import Kind as CellKind
from trafficsketch.traffic.summary.totals import Totals
from trafficsketch.traffic.unit import Unit
from trafficsketch.traffic.windows.span import Span, window_start
from trafficsketch.traffic.windows.window import PackedWindow
from trafficsketch.units import SECOND, format_roughly

LAYOUT = Layout(Shape(), PUBLIC_SECRET)
WAN = Topic(Kind.VIEW, "wan")
WINDOW = 10 * SECOND
PACKETS = 10_000_000  # in a window
KINDS_OF_WINDOW = 6

# A minute before midnight, so that a stretch up to then has the most pieces.
NOW = 20_000 * DAY - MINUTE

LEAST_REACH = {MINUTE: DAY, HOUR: 31 * DAY, DAY: 366 * DAY}
MOST_SECONDS = {"sample": 1, "sketches": 3, "series": 2}
MOST_OF_A_CORE = 0.02
RUNS = 3


def busy_window(seed: int) -> PackedWindow:
    accumulator = Accumulator(LAYOUT)
    for packets in generate("zipf", PACKETS, seed):
        accumulator.count(build_frames(packets))
    return PackedWindow(Span(0, WINDOW, 0, WINDOW), *accumulator.finish_packed())


def scaled(record: ViewRecord, factor: int, random: np.random.Generator) -> ViewRecord:
    """Noise fills the counters' lowest bits, which would otherwise compress too well."""
    total = RecordSum(LAYOUT)
    total.add(record)
    summary = total.summary
    summary.totals = Totals(*(factor * value for value in summary.totals.values()))
    for region in summary.used_regions():
        cells = summary.cells[region.cells]
        if region.kind is not CellKind.DISTINCT:
            cells[:] = cells * factor + random.integers(factor, size=cells.shape) * (cells != 0)
    sample = summary.flow_sample
    flows = Flows(sample.flows.entries.copy())
    for unit in Unit:
        flows.count(unit)[:] *= factor
        flows.count(unit)[:] += random.integers(factor, size=len(flows), dtype=np.uint64)
    flows.variance[:] *= factor**2
    summary.flow_samples.clear()
    summary.flow_samples.add(FlowSample(flows, sample.size, sample.threshold * factor))
    return total.record()


def fill(store: Store, windows: list[PackedWindow], now: int = NOW) -> None:
    """Writes more pieces of each length than fit, oldest first, as a daemon would have."""
    random = np.random.default_rng(0)
    records = [ViewRecord.of(window, Coverage()) for window in windows]
    kinds = {
        length: cycle([scaled(record, length // WINDOW, random) for record in records])
        for length in LENGTHS
    }
    tables = store.tables
    for length, start in pieces_in_order(now):
        record = replace(next(kinds[length]), coverage=Coverage(((start, start + length),)))
        store.make_room()
        with tables.transaction(writing=True):
            layout = tables.keep_layout(LAYOUT)
            piece = tables.insert(WAN, layout, length, start, is_root=True)
            tables.fill(piece, record)
            if length != MINUTE:
                step = LENGTHS[LENGTHS.index(length) - 1]
                children = tables.within(WAN, layout, length, start, are_roots=True)
                for child in children:
                    tables.mark_as_child(child)
                for place in range(length // step):
                    if start + place * step not in {child.start for child in children}:
                        tables.mark_child_as_lost(piece, place)


def pieces_in_order(now: int) -> Iterator[tuple[int, int]]:
    """Gives the length and the start of each. Finer ones begin on a later day."""
    first = {DAY: 480, HOUR: 40, MINUTE: 2}
    midnight = window_start(now, DAY) + DAY
    ends = [
        (end, length)
        for length, days in first.items()
        for end in range(midnight - days * DAY + length, now + 1, length)
    ]
    return ((length, end - length) for end, length in sorted(ends))


def check_reach(store: Store, targets: Targets) -> None:
    print("| Piece | Bytes | Reach |\n| --- | --- | --- |")
    for length, name in zip(LENGTHS, ("minute", "hour", "day"), strict=True):
        query = "SELECT min(start), max(own_bytes), max(own_bytes + sketch_bytes) FROM pieces"
        [(oldest, own, whole)] = store.tables._rows(f"{query} WHERE length = ?", length)
        print(f"| {name} | {whole:,}, sample {own:,} | {(NOW - oldest) / DAY:.1f} days |")
        targets.require(NOW - oldest >= LEAST_REACH[length], f"the reach by the {name}")
    [(oldest,)] = store.tables._rows(
        "SELECT min(start) FROM pieces WHERE has_sketches AND length = ?", MINUTE
    )
    print(f"\nMinutes keep their sketches for {format_roughly(NOW - oldest)}.")
    print(f"The files take {store.bytes_used():,} of {store.size:,} bytes.\n")
    targets.require(store.bytes_used() <= store.size, "the size")


def seconds_for(work: Callable[[], object]) -> float:
    times = []
    for _ in range(RUNS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def time_answers(past: Past, targets: Targets) -> None:
    def ask(asking: Callable[[Subject], object], period: Period) -> None:
        with past.traffic("wan", period) as traffic:
            asking(Subject(traffic, Names()))

    def top(key: str, *where: str) -> Callable[[Subject], object]:
        return lambda subject: subject.top(Question.parse(key, where, at_least=10))

    def series(step: int, count: int) -> object:
        question = Question.parse("source", threshold=0, limit=10)
        return past.series("wan", Period(NOW - count * step, NOW), step, question, Names())

    everything = Period()
    of_everything = {
        "`service`, with a condition": ("sample", top("service", "destination=97.0.0.0/8")),
        "`source`": ("sketches", top("source")),
        "`flow`": ("sketches", top("flow")),
        "`stats`": ("sketches", Subject.stats),
    }
    work = {
        f"{name}, of everything": (kind, partial(ask, asking, everything))
        for name, (kind, asking) in of_everything.items()
    }
    work["`flow`, of an hour"] = ("sketches", partial(ask, top("flow"), Period(NOW - HOUR, NOW)))
    for step in LENGTHS:
        work[f"300 steps of {format_roughly(step)}"] = ("series", partial(series, step, 300))
    work["288 steps of 5 minutes"] = ("series", partial(series, 5 * MINUTE, 288))
    print("| Question | Seconds |\n| --- | --- |")
    for name, (kind, answer) in work.items():
        seconds = seconds_for(answer)
        print(f"| {name} | {seconds:.2f} |", flush=True)
        targets.require(seconds < MOST_SECONDS[kind], name)


def bytes_written() -> int:
    fields = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(fields["wchar"])


def time_writing(store: Store, windows: list[PackedWindow], targets: Targets) -> None:
    """An hour of windows goes into the full store, which also makes an hour and a day."""
    recorder = Recorder(LAYOUT)
    began = time.process_time()
    written_before = bytes_written()
    for start, window in zip(range(NOW, NOW + HOUR, WINDOW), cycle(windows)):
        span = Span(start, start + WINDOW, start, start + WINDOW)
        recorder.add_window("wan", replace(window, span=span))
        while waiting := recorder.next_to_write():
            store.add(waiting.minute, LAYOUT, waiting.notes)
            recorder.note_written()
            while store.roll_up_one_before(start):
                pass
    share = (time.process_time() - began) / (HOUR / SECOND)
    a_day = (bytes_written() - written_before) * (DAY / HOUR)
    print(f"\nWriting takes {share:.2%} of a core, and {a_day / 1e9:.1f} GB a day.")
    targets.require(share < MOST_OF_A_CORE, "the time for writing")


def main() -> None:
    targets = Targets()
    windows = [busy_window(seed) for seed in range(KINDS_OF_WINDOW)]
    with (
        tempfile.TemporaryDirectory() as name,
        closing(Directory(Path(name))) as directory,
        closing(Store.in_directory(directory, DEFAULT_SIZE)) as store,
    ):
        fill(store, windows)
        check_reach(store, targets)
        time_answers(Past.in_directory(Path(name)), targets)
        time_writing(store, windows, targets)
    targets.exit()


if __name__ == "__main__":
    main()
