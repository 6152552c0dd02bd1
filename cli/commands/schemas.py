"""`marginwatch schemas`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...schemas.errors import Unusable
from ..options import ConfigFile


def command(
    kind: Annotated[
        str | None,
        Argument(metavar="[TYPE]", help="Print this message's JSON Schema, such as margin_call."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="Write asyncapi.json and every schema here."),
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Print the AsyncAPI document of the topics, or a message's JSON Schema."""
    import json

    from ...files.settings.loading import load_config
    from ...schemas.documents import asyncapi, json_schemas

    if kind is not None and output is not None:
        raise Unusable("give a TYPE to print, or --output to write them all, but not both")
    documents = {"asyncapi": asyncapi(load_config(config).stream.kafka.prefix), **json_schemas()}
    texts = {name: json.dumps(document, indent=2) + "\n" for name, document in documents.items()}
    if output is None:
        if (kind or "asyncapi") not in texts:
            raise Unusable(f"there is no type {kind!r}: choose from {', '.join(json_schemas())}")
        print(texts[kind or "asyncapi"], end="")
        return
    try:
        output.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (output / f"{name}.json").write_text(text, encoding="utf-8")
    except OSError as error:
        raise Unusable(f"cannot write to {output}: {error.strerror}") from None
