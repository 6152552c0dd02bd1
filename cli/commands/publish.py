"""`marginwatch publish`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...schemas.errors import Unusable
from ..options import Broker, ConfigFile, Map


def command(
    broker: Broker,
    events: Annotated[
        list[str] | None,
        Argument(
            metavar="EVENTS...",
            help="What `replay` takes. A `rejected` line sends its original again.",
        ),
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option("--scenarios", metavar="SET", help="A new scenario set for every worker."),
    ] = None,
    mapping: Map = None,
    config: ConfigFile = None,
) -> None:
    """Send events to their topics, or a new scenario set to the workers."""
    import asyncio

    from ...files.events import read_events
    from ...files.hints import parse_hints
    from ...files.scenario_sets import read_scenario_set
    from ...files.settings.loading import load_config
    from ...stream.kafka.connection import Connection
    from ...stream.kafka.publish import publish, publish_scenarios

    if not events and scenarios is None:
        raise Unusable("give files of events, or --scenarios SET")
    settings = load_config(config)
    connection = Connection(broker, settings.stream.kafka)
    arriving = read_events(events, parse_hints(mapping)) if events else None
    if scenarios is not None:
        scenario_set = read_scenario_set(scenarios, settings.scenarios.default_name)
        asyncio.run(publish_scenarios(scenario_set, connection))
        print(f"Sent scenario set {scenario_set.id}", file=sys.stderr)
    if arriving is not None:
        counts = asyncio.run(publish(arriving, connection))
        sent = [f"{count:,} to {connection.topic(topic)}" for topic, count in counts.items()]
        print(f"Sent {', '.join(sent) or 'nothing'}", file=sys.stderr)
