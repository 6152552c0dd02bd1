"""The `[http]` table."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class HttpSettings(Section, frozen=True, kw_only=True):
    """The web server."""

    host: Annotated[str, Meta(min_length=1, description="The address to listen on.")] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535, description="0 is any free port.")] = 6066
    advertised_url: Annotated[
        str, Meta(description="Where other workers reach this one; by default its host and port.")
    ] = ""
