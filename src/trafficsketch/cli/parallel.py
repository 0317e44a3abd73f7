"""Works on several inputs at once. Threads will do, as reading and counting release the GIL."""

import os
import queue
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

Result = TypeVar("Result")

# Each thread takes the memory of a summary and a cache.
MAX_THREADS = 8

_COST_OF_A_FILE = 100_000  # opening one takes about as long as reading this many bytes


@dataclass(frozen=True)
class _Produced(Generic[Result]):
    result: Result


@dataclass(frozen=True)
class _Ended:
    error: Exception | None = None


def in_parallel(
    paths: list[str], work: Callable[[list[str]], Iterator[Result]]
) -> Iterator[Result]:
    """Each thread calls `work` once, with a share of the paths. Results come in no order."""
    threads = min(len(paths), _usable_cores(), MAX_THREADS)
    if threads <= 1:
        yield from work(paths)
        return
    messages: queue.Queue[_Produced[Result] | _Ended] = queue.Queue(maxsize=threads)

    def run(share: list[str]) -> None:
        try:
            for result in work(share):
                messages.put(_Produced(result))
            messages.put(_Ended())
        except Exception as error:
            messages.put(_Ended(error))

    for share in _shares_of(paths, threads):
        # Daemons, since an error or Ctrl-C must not wait for a pipe or a long file.
        threading.Thread(target=run, args=[share], daemon=True).start()
    running = threads
    while running:
        message = messages.get()
        if isinstance(message, _Produced):
            yield message.result
        elif message.error is not None:
            raise message.error
        else:
            running -= 1


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _shares_of(paths: list[str], count: int) -> list[list[str]]:
    """Deals the paths out by size. Taking them as threads come free would vary the flow sample."""
    shares: list[list[str]] = [[] for _ in range(count)]
    loads = [0] * count
    for path in paths:
        lightest = loads.index(min(loads))
        shares[lightest].append(path)
        loads[lightest] += size_of(path) + _COST_OF_A_FILE
    return shares


def size_of(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:  # reading it will say why
        return 0
