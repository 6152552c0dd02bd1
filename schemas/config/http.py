"""The `[http]` table."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class HttpSettings(Section, frozen=True, kw_only=True):
    """The live page, the API and the metrics."""

    host: Annotated[
        str,
        Meta(min_length=1, description="The address to listen on. Beyond loopback needs a token."),
    ] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535, description="0 is any free port.")] = 6066
    advertised_url: Annotated[
        str, Meta(description="Where other workers reach this one; by default its host and port.")
    ] = ""
    token_file: Annotated[
        str, Meta(description="Holds the bearer token, unless MARGINWATCH_TOKEN is set.")
    ] = ""
    quiet_seconds: Annotated[
        float, Meta(gt=0, description="The page calls its figures stale after this long a silence.")
    ] = 30.0
    history_hours: Annotated[
        float, Meta(gt=0, le=1e5, description="Event time that the page's chart of draws keeps.")
    ] = 24.0
    metric_names: Annotated[
        int,
        Meta(ge=1, description="The most groups, accounts or members that one metric may name."),
    ] = 200
