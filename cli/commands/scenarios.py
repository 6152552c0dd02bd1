"""`marginwatch scenarios`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...schemas.errors import Unusable
from ..options import ConfigFile, Json


def command(
    path: Annotated[
        Path,
        Argument(
            metavar="SET",
            envvar="MARGINWATCH_SCENARIOS",
            help="A file from `calibrate`, or your own scenarios as CSV.",
        ),
    ],
    csv: Annotated[bool, Option("--csv", help="Write every scenario as CSV.")] = False,
    json: Json = False,
    config: ConfigFile = None,
) -> None:
    """Describe a scenario set, or write it as CSV."""
    from ...files.scenario_sets import read_scenario_set, write_scenario_csv
    from ...files.settings.loading import load_config
    from ..views.scenario_set import print_description, print_factors_as_json

    if csv and json:
        raise Unusable("choose one of --csv and --json")
    scenarios = read_scenario_set(path, load_config(config).scenarios.default_name)
    if csv:
        write_scenario_csv(scenarios, sys.stdout)
    elif json:
        print_factors_as_json(scenarios)
    else:
        print_description(scenarios)
