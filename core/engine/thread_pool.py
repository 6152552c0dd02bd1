"""Spreads large repricings over the machine's cores. The kernels release the GIL."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_this_thread = threading.local()


def _cores() -> list[int]:
    allowed = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    return sorted(allowed)


@cache
def _executor(threads: int) -> ThreadPoolExecutor:
    cores = _cores()
    shares = iter([cores[first::threads] or cores for first in range(threads)])

    def start() -> None:
        _this_thread.in_pool = True
        # Left alone, Linux wakes them all on one core, and a burst is over before it moves any.
        if sys.platform == "linux":
            with suppress(OSError):  # some sandboxes forbid it, which costs only speed
                os.sched_setaffinity(0, next(shares))

    return ThreadPoolExecutor(threads, "marginwatch-reprice", start)


class ThreadPool:
    def __init__(self, threads: int) -> None:
        self._threads = threads or min(len(_cores()), 8)

    @property
    def free(self) -> int:
        """How many ways work can be split from here. Inside a split it is not split again."""
        return 1 if getattr(_this_thread, "in_pool", False) else self._threads

    def map(self, work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        ways = min(self.free, len(items))
        if ways < 2:
            return [work(item) for item in items]
        results: dict[int, _Result] = {}
        queue = iter(range(len(items)))  # taking from it is atomic

        def drain() -> None:
            for index in queue:
                results[index] = work(items[index])

        jobs = [_executor(self._threads).submit(drain) for _ in range(ways)]
        wait(jobs)  # all of them, even if one fails
        for job in jobs:
            job.result()
        return [results[index] for index in range(len(items))]
