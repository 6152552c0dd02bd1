"""Facts about a release, and the rule by which a later release keeps them.

Facts are a flat dictionary from a name to a JSON value. A later release may add facts. It must
give each recorded fact the same value, unless that value is `at_least` or `at_most` some set.
"""

import math
from collections import defaultdict

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}


def at_least(values):
    """A set that may grow, such as the choices of a flag."""
    return {"at least": sorted(set(values))}


def at_most(values):
    """A set that may shrink, such as the fields that an event must have."""
    return {"at most": sorted(set(values))}


def broken(recorded, today):
    """A sentence for each recorded fact that today's release does not keep."""
    return [
        f"{name}: was {value}, and is {today.get(name, 'gone')}"
        for name, value in recorded.items()
        if name not in today or not _keeps(value, today[name])
    ]


def _keeps(old, new):
    match old, new:
        case {"at least": before}, {"at least": now}:
            return set(now) >= set(before)
        case {"at most": before}, {"at most": now}:
            return set(now) <= set(before)
        case float(), float() | int():
            return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def values(name, value):
    """A fact for each value inside nested objects, so that an object may gain fields."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {name: value}
    return {k: v for key, item in value.items() for k, v in values(f"{name}.{key}", item).items()}


def shape(name, *examples):
    """The JSON types of every field in the examples, without the figures."""
    types = defaultdict(set)

    def walk(path, value):
        if isinstance(value, dict):
            types[path].add("object")
            for key, item in value.items():
                # The model decides which underlyings lose most in a scenario.
                walk(f"{path}.{'*' if path.endswith('.moves') else key}", item)
        elif isinstance(value, list):
            types[path].add("array")
            # The model also decides whether there is anything to warn of.
            for item in () if path.endswith(".warnings") else value:
                walk(f"{path}[]", item)
        elif path.endswith(".scenario") and "[]" not in path:
            types[path] |= {"null", "string"}  # and whether a stress scenario sets a draw
        else:
            types[path].add(_JSON_TYPES[type(value)])

    for example in examples:
        walk(name, example)
    return {path: at_most(found) for path, found in types.items()}
