"""The `[fund]` table."""

from .section import Section


class FundSettings(Section, frozen=True, kw_only=True):
    """Calls, increases and the size of the clearing fund."""
