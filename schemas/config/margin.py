"""The `[margin]` table."""

from .section import Section


class MarginSettings(Section, frozen=True, kw_only=True):
    """An account's margin."""
