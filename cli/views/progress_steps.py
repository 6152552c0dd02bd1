"""Progress through steps of unknown length, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn


@contextmanager
def progress_steps() -> Iterator[Callable[[str], None]]:
    """Yields a function to call as each step begins: a spinner on a terminal, a line in a log."""
    console = Console(stderr=True, highlight=False)
    if not console.is_terminal:
        yield lambda step: console.print(f"{step} ...", soft_wrap=True)
        return
    columns = (SpinnerColumn(), "{task.description}", TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as spinner:
        task = spinner.add_task("", total=None)
        yield lambda step: spinner.update(task, description=step, refresh=True)
