"""The `[scenarios]` table."""

from .section import Section


class ScenarioSettings(Section, frozen=True, kw_only=True):
    """How calibrate builds a scenario set."""
