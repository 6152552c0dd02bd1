"""The configuration: the defaults, then a TOML file, then `MARGINWATCH_*` variables."""

import logging
import math
import os
import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from ...schemas.config import Config
from ...schemas.errors import Unusable
from ..tables.text import read_text

log = logging.getLogger(__name__)

PREFIX = "MARGINWATCH_"
ROOT = inspect.type_info(Config)


def load_config(path: Path | None = None) -> Config:
    """The settings in force. A table or list of the user's own replaces the default one whole."""
    settings = msgspec.to_builtins(Config())
    sources = []
    if path is not None:
        settings = _overlay(settings, _read_toml(path), ROOT, str(path), "")
        sources.append(str(path))
    for variable, text in sorted(os.environ.items()):
        if variable.startswith(PREFIX) and _set_from_variable(settings, variable, text):
            sources.append(variable)
    try:
        return msgspec.convert(settings, Config, strict=False, str_keys=True)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$.")
        setting = where.rstrip("`")
        variable = variable_name(setting)
        source = variable if variable in sources else ", ".join(sources)
        raise Unusable(": ".join(filter(None, [source, setting, cause]))) from None


def variable_name(setting: str) -> str:
    return PREFIX + setting.replace(".", "_").upper()


def bare(kind: inspect.Type) -> inspect.Type:
    """A setting's type without its description, and without `| None`."""
    if isinstance(kind, inspect.Metadata):
        return bare(kind.type)
    if isinstance(kind, inspect.UnionType):
        others = [member for member in kind.types if not isinstance(member, inspect.NoneType)]
        if len(others) == 1:
            return bare(others[0])
    return kind


def setting_names(kind: inspect.Type = ROOT, prefix: str = "") -> list[str]:
    """Every dotted name, such as `margin.confidence`, down to the first list or free table."""
    kind = bare(kind)
    if not isinstance(kind, inspect.StructType):
        return [prefix.rstrip(".")]
    return [
        name
        for field in kind.fields
        for name in setting_names(field.type, f"{prefix}{field.encode_name}.")
    ]


def _read_toml(path: Path) -> dict[str, Any]:
    # Settings copied from a web page bring no-break spaces, and sometimes the code fence.
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", read_text(path).replace("\xa0", " "))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise Unusable(f"{path}: not valid TOML: {error}") from None


def _overlay(default: Any, given: Any, kind: inspect.Type, source: str, name: str) -> Any:
    """`given` on top of `default`, with each key checked against the section that holds it."""
    kind = bare(kind)
    if isinstance(given, float) and not math.isfinite(given):
        raise Unusable(f"{source}: {name}: {given} is not a number")
    if isinstance(kind, inspect.StructType) and isinstance(given, dict):
        fields = {field.encode_name: field.type for field in kind.fields}
        merged, seen = dict(default or {}), set()
        for written, value in given.items():
            key = written if written in fields else re.sub(r"[- ]", "_", written.lower())
            dotted = f"{name}.{key}".lstrip(".")
            if key not in fields:
                raise Unusable(f"{source}: unknown setting `{dotted}`{_nearest(dotted, fields)}")
            if key in seen:
                raise Unusable(f"{source}: `{dotted}` is set twice")
            seen.add(key)
            merged[key] = _overlay(merged.get(key), value, fields[key], source, dotted)
        return merged
    if isinstance(kind, inspect.DictType) and isinstance(given, dict):
        return {
            key: _overlay(None, value, kind.value_type, source, f"{name}.{key}")
            for key, value in given.items()
        }
    if isinstance(kind, inspect.CollectionType) and isinstance(given, list):
        return [
            _overlay(None, item, kind.item_type, source, f"{name}[{index}]")
            for index, item in enumerate(given)
        ]
    if isinstance(kind, inspect.LiteralType) and isinstance(given, str):
        return next((word for word in kind.values if str(word).lower() == given.lower()), given)
    return given


def _nearest(dotted: str, siblings: Iterable[str]) -> str:
    """The right key in the wrong table, else a like key in this table, else one anywhere."""
    table, _, key = dotted.rpartition(".")
    names = setting_names()
    found = (
        [name for name in names if name.endswith(f".{key}")]
        or [f"{table}.{like}".lstrip(".") for like in get_close_matches(key, list(siblings), 1)]
        or get_close_matches(dotted, names, 1, 0.7)
    )
    return f"; did you mean `{found[0]}`?" if found else "; `marginwatch config` lists them all"


def _set_from_variable(settings: dict[str, Any], variable: str, text: str) -> bool:
    """Apply one variable. False if it names no table: it is then a command's flag, or a slip."""
    by_variable = {variable_name(name): name for name in setting_names()}
    if variable not in by_variable:
        in_table = any(variable.startswith(f"{variable_name(table)}_") for table in settings)
        like = get_close_matches(variable, by_variable, 1, 0.75 if in_table else 0.92)
        advice = f"did you mean {like[0]}?" if like else "`marginwatch config` lists them all"
        if in_table:
            raise Unusable(f"{variable} names no setting; {advice}")
        if like:
            log.warning("%s names no setting and is ignored; %s", variable, advice)
        return False
    *tables, key = by_variable[variable].split(".")
    kind = ROOT
    for step in [*tables, key]:
        assert isinstance(kind, inspect.StructType)
        kind = bare(next(field.type for field in kind.fields if field.encode_name == step))
    for table in tables:
        settings[table] = settings.get(table) or {}
        settings = settings[table]
    settings[key] = _overlay(None, _variable_value(text, kind), kind, variable, key)
    return True


def _variable_value(text: str, kind: inspect.Type) -> Any:
    """Text as it is, anything else as in TOML; a list needs no brackets or quotes."""
    if isinstance(kind, inspect.StrType):
        return text
    if isinstance(kind, inspect.BoolType):
        return text.strip().lower()
    try:
        return tomllib.loads(f"value = {text}")["value"] if _whole(text, kind) else _items(text)
    except tomllib.TOMLDecodeError:
        return text.strip()  # a bare word; the conversion says so if it does not fit


def _whole(text: str, kind: inspect.Type) -> bool:
    is_list = isinstance(kind, inspect.CollectionType | inspect.TupleType)
    return not is_list or text.lstrip().startswith("[")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
