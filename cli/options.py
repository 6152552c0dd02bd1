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
