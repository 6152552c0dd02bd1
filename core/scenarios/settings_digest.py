"""The digest by which a calibration notices that the settings have changed since the refit."""

from hashlib import sha256
from typing import Any

import msgspec

from ...schemas.config.scenarios import ScenarioSettings

# The settings that came after version 1 of the set file. Each is left out while it is at its
# default. Otherwise an upgrade would bring a refit, which needs every name's history.
_LATER_SETTINGS = (
    "largest_multiple",
    "volume_days",
    "damping",
    "futures",
    "garch.largest_shock",
    "pivots.short_term_exponent",
    "pivots.own_noise",
)


def settings_digest(settings: ScenarioSettings) -> str:
    given, defaults = _as_tables(settings), _as_tables(ScenarioSettings())
    for path in _LATER_SETTINGS:
        table, _, key = path.rpartition(".")
        ours, usual = (given[table], defaults[table]) if table else (given, defaults)
        if ours[key] == usual[key]:
            del ours[key]
    for table in ("historical_stress", "stress"):
        for name, stress in given[table].items():
            if stress["last_day"] in (None, defaults[table].get(name, {}).get("last_day")):
                del stress["last_day"]
    return sha256(msgspec.json.encode(given)).hexdigest()[:12]


def _as_tables(settings: ScenarioSettings) -> dict[str, Any]:
    return msgspec.json.decode(msgspec.json.encode(settings, order="deterministic"))
