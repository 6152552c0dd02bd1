"""The base of every table in the configuration."""

from msgspec import Struct


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table. Every setting is `Annotated[type, Meta(description=...)]` with a default.

    The descriptions are the documentation: `marginwatch config` prints them.
    """
