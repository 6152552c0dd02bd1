"""`marginwatch config`."""

from typing import Annotated

from typer import Option

from ..options import ConfigFile


def command(
    config: ConfigFile = None,
    markdown: Annotated[
        bool, Option("--markdown", help="Write the manual's page of settings and defaults.")
    ] = False,
) -> None:
    """Print the settings in force as TOML, each with its description."""
    from ...files.settings.loading import load_config
    from ...files.settings.writing import as_markdown, as_toml

    print(as_markdown() if markdown else as_toml(load_config(config)), end="")
