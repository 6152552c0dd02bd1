"""Tables that never cut a figure short, however narrow the terminal or the pipe."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: Sequence[int] = (0,)
) -> None:
    """Columns are aligned right, but for those at the positions in `left`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if at in left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))  # as text, or a name in brackets would be read as markup
    console = Console(width=10_000, highlight=False)
    console.print(Text(f"\n{title}", style="bold"))
    console.print(table)
