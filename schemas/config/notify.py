"""The `[notify]` table."""

from typing import Annotated, Literal

from msgspec import Meta

from .section import Section


class NotifySettings(Section, frozen=True, kw_only=True):
    """The webhook that `marginwatch notify` posts call events to."""

    secret_file: Annotated[
        str, Meta(description="Holds the signing key, unless MARGINWATCH_WEBHOOK_SECRET is set.")
    ] = ""
    notices: Annotated[
        Literal["all", "committee", "none"],
        Meta(description="The notices to post beside the calls: all, committee or none."),
    ] = "all"
    timeout_seconds: Annotated[
        float, Meta(gt=0, le=3600, description="How long the receiver has to answer.")
    ] = 10.0
    first_retry_seconds: Annotated[
        float, Meta(gt=0, le=3600, description="The wait after a failure; it doubles each time.")
    ] = 0.5
    longest_retry_seconds: Annotated[
        float, Meta(gt=0, le=3600, description="The longest such wait.")
    ] = 30.0
