"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigFile = Annotated[
    Path | None,
    Option("--config", envvar="MARGINWATCH_CONFIG", metavar="FILE.toml", help="Settings."),
]
Scenarios = Annotated[
    Path,
    Option(
        "--scenarios",
        envvar="MARGINWATCH_SCENARIOS",
        metavar="SET",
        help="A file from `calibrate`, or your own scenarios as CSV.",
    ),
]
Broker = Annotated[
    str, Option("--broker", envvar="MARGINWATCH_BROKER", metavar="HOST:PORT", help="Kafka.")
]
Json = Annotated[bool, Option("--json", help="Write JSON Lines.")]
Map = Annotated[
    list[str] | None,
    Option(
        "--map",
        envvar="MARGINWATCH_MAP",
        metavar="NAME=VALUE",
        help="What a file leaves open: a column (quantity=Lots), dates=day-first, decimal=comma, "
        "encoding=cp1251, zone=Europe/London or sheet=NAME. Repeatable.",
    ),
]
