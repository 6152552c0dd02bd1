"""`marginwatch tail`."""

import sys
from typing import Annotated

from typer import Argument, Option

from ..options import Broker, ConfigFile


def command(
    topic: Annotated[
        str, Argument(metavar="TOPIC", help="Such as call-events; the prefix is optional.")
    ],
    broker: Broker,
    from_start: Annotated[
        bool, Option("--from-start", help="Begin with the oldest record, not the next.")
    ] = False,
    until_idle: Annotated[
        float | None, Option(metavar="SECONDS", min=0, help="Stop after this long a silence.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Print a topic as JSON Lines."""
    import asyncio

    from ...files.settings.loading import load_config
    from ...stream.kafka.connection import Connection
    from ...stream.kafka.tail import tail

    connection = Connection(broker, load_config(config).stream.kafka)
    out = sys.stdout.buffer
    asyncio.run(tail(topic, connection, out, from_start=from_start, until_idle=until_idle))
