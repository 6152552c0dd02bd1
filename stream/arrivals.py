"""Reading files or a pipe without blocking the event loop."""

import asyncio
import queue
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import TypeVar

_Item = TypeVar("_Item")
_READ_AHEAD = 4096
_PAUSE_SECONDS = 1.0
_END = object()


async def as_they_come(items: Iterator[_Item]) -> AsyncIterator[list[_Item]]:
    """Whatever has been read so far, in order. An empty list says that the input has paused."""
    ready: queue.Queue[object] = queue.Queue(_READ_AHEAD)
    failures: list[BaseException] = []

    def read() -> None:
        try:
            for item in items:
                ready.put(item)
        except BaseException as error:  # raised again below, after the events before it
            failures.append(error)
        ready.put(_END)

    # A daemon, because a read from a pipe cannot be interrupted.
    threading.Thread(target=read, name="marginwatch-read", daemon=True).start()
    last = time.monotonic()
    while True:
        batch: list = []
        if ready.empty():
            with suppress(queue.Empty):
                batch.append(await asyncio.to_thread(ready.get, timeout=0.1))
        batch += [ready.get() for _ in range(ready.qsize())]
        if batch and batch[-1] is _END:
            if len(batch) > 1:
                yield batch[:-1]
            if failures:
                raise failures[0]
            return
        if batch or time.monotonic() - last > _PAUSE_SECONDS:
            yield batch
            last = time.monotonic()
