"""Writes a settings file, and a table of variables, that give every setting of a release.

Each value differs from the default where it can, so that a setting which is accepted and then
ignored is noticed.
"""

import json
import typing

import msgspec
import tomlkit

from marginwatch import api

# Tables of the user's own names, with each optional key of their entries.
OWN_ENTRIES = {
    "liquidation.vega_notionals": {"ACME": 5e5},
    "liquidation.classes": {
        "mine": {
            "delta_spread": 0.001,
            "delta_notional": 1e8,
            "vega_notional": 1e5,
            "vega_scale": 2.0,
            "correlation_scale": 0.5,
            "vega_grid": [[0.01] * 5] * 5,
        }
    },
    "liquidation.symbols": {"ACME": "high_liquidity"},
    "scenarios.proxies": {"VTWO": "RUT"},
    "scenarios.kinds": {"GOLD": "future"},
    "scenarios.stress": {
        "Rout": {"market": -0.08, "volatility": 0.5, "moves": {"ACME": -0.3}, "yields": -0.002}
    },
}
OTHER_TEXT = {
    "liquidation.default_class": "medium_liquidity",
    "scenarios.default_proxy": "RUT",
    "fund.increase_due_time": "10:00:00",
    "http.host": "localhost",
    "http.advertised_url": "http://127.0.0.1:6067",
}

# These must add up to 1, so they cannot be changed one at a time.
WEIGHTS = {"total_risk_weight": 0.4, "open_interest_weight": 0.4, "volume_weight": 0.2}


def store(folder):
    defaults = api.load_config()
    chosen, variables = json.loads(msgspec.json.encode(defaults)), {}
    chosen["fund"] |= WEIGHTS

    def choose(section, table, prefix):
        hints = typing.get_type_hints(type(section))
        for key in section.__struct_fields__:
            name, default = prefix + key, table[key]
            if isinstance(getattr(section, key), msgspec.Struct):
                choose(getattr(section, key), default, f"{name}.")
                continue
            for candidate in _candidates(name, default, hints[key]):
                table[key] = candidate
                if _is_valid(chosen, type(defaults)):
                    break
            else:
                raise AssertionError(f"no other value of {name} is accepted")
            table[key] = _without_nulls(table[key])
            variables["MARGINWATCH_" + name.replace(".", "_").upper()] = _as_text(table[key])

    choose(defaults, chosen, "")
    (folder / "every_setting.toml").write_text(tomlkit.dumps(chosen))
    (folder / "every_variable.json").write_text(json.dumps(variables, indent=0) + "\n")


def _candidates(name, default, hint):
    if name.removeprefix("fund.") in WEIGHTS:
        return [default]
    if name in OWN_ENTRIES:
        entries = {} if name == "liquidation.classes" else default
        return [entries | OWN_ENTRIES[name]]
    if isinstance(default, bool):
        return [not default]
    if isinstance(default, str):
        others = [word for word in typing.get_args(hint) if word != default]
        return others or [OTHER_TEXT.get(name, default + "other")]
    if isinstance(default, dict):
        return [dict(list(default.items())[:2])]
    return [_nudged(default, -1), _nudged(default, 1)]


def _nudged(value, sign):
    if isinstance(value, list):
        return value[:1] if isinstance(value[0], dict) else [_nudged(one, sign) for one in value]
    return value + sign if isinstance(value, int) else round(value * (1 + sign / 100), 8) or 0.5


def _is_valid(chosen, kind):
    try:
        msgspec.convert(chosen, kind, strict=False)
    except msgspec.ValidationError:
        return False
    return True


def _without_nulls(value):
    if isinstance(value, dict):
        return {key: _without_nulls(one) for key, one in value.items() if one is not None}
    return value


def _as_text(value, *, inner=False):
    """As a variable spells it: text bare, and anything else as one line of TOML."""
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {_as_text(one, inner=True)}" for key, one in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_as_text(one, inner=True) for one in value) + "]"
    return value if isinstance(value, str) and not inner else json.dumps(value)
