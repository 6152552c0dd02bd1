"""The `[stream]` table."""

from .section import Section


class StreamSettings(Section, frozen=True, kw_only=True):
    """Running the agents."""
