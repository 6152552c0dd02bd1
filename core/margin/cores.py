"""Spreads large repricings over the machine's cores. The kernels release the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_busy = threading.local()


@cache
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, thread_name_prefix="marginwatch-reprice")


class Cores:
    def __init__(self, threads: int) -> None:
        self._threads = threads or min(os.cpu_count() or 1, 8)

    @property
    def free(self) -> int:
        """How many ways work can be split from here. Inside a split it is not split again."""
        return 1 if getattr(_busy, "now", False) else self._threads

    def map(self, work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        ways = min(self.free, len(items))
        if ways < 2:
            return [work(item) for item in items]
        results: dict[int, _Result] = {}
        queue = iter(range(len(items)))  # taking from it is atomic

        def drain() -> None:
            _busy.now = True
            try:
                for index in queue:
                    results[index] = work(items[index])
            finally:
                _busy.now = False

        others = [_pool(self._threads - 1).submit(drain) for _ in range(ways - 1)]
        try:
            drain()
        finally:
            for other in others:
                other.result()
        return [results[index] for index in range(len(items))]
