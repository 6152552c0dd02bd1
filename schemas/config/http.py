"""The `[http]` table."""

from .section import Section


class HttpSettings(Section, frozen=True, kw_only=True):
    """The web server."""
