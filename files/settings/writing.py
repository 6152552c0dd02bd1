"""The settings written out with their descriptions: as TOML, and as the manual's page."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import msgspec
import orjson
from msgspec import inspect

from ...schemas.config import Config
from .loading import ROOT, bare

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_INTRODUCTION = """\
# Configuration

<!-- Written by `marginwatch config --markdown`; edit the descriptions in schemas/config/. -->

Every setting has a default. A TOML file, named by `--config` or `MARGINWATCH_CONFIG`, overrides
the defaults, and a variable `MARGINWATCH_<TABLE>_<KEY>` overrides the file.

```sh
marginwatch config > mine.toml
marginwatch config --config mine.toml
MARGINWATCH_MARGIN_CONFIDENCE=0.995 marginwatch config
```

`marginwatch config` prints the settings in force, without any secret. An unknown key or a value
out of bounds is an error. A file need hold only the keys that it changes, but a list or a
table of your own names replaces the default whole, unless its description says that it adds. In a
variable, write a list as `a,b` or as in TOML, and a table as `{a = 1}`.
"""


def as_toml(config: Config) -> str:
    """A file that `load_config` reads back to the same settings, but for the secrets."""
    lines = []
    for name, section, values in _sections(ROOT, msgspec.to_builtins(config), ""):
        lines += [*_comment(_summary(section)), f"[{name}]", ""]
        for field in _settings(section):
            key, value = field.encode_name, values.get(field.encode_name)
            lines += _comment(_description(field))
            if _is_secret(field):
                lines.append(f"# {key} is secret, and {'set' if value else 'not set'}")
            elif value is None:
                lines.append(f"# {key} is not set")
            else:
                lines += _assignment(key, value, field.type)
            lines.append("")
    return "\n".join(lines)


def as_markdown() -> str:
    """The page docs/configuration.md."""
    lines = [_INTRODUCTION]
    for name, section, values in _sections(ROOT, msgspec.to_builtins(Config()), ""):
        lines += [f"## `[{name}]`", "", _summary(section), ""]
        lines += _markdown_table(section, values)
        entries = {f"`{f.encode_name}`": _entry_section(f.type) for f in _settings(section)}
        for entry in {entry.cls: entry for entry in entries.values() if entry}.values():
            holders = " and ".join(key for key, held in entries.items() if held == entry)
            lines += [f"Each entry of {holders} has these keys.", ""]
            lines += _markdown_table(entry, _defaults(entry))
    return "\n".join(lines)


def _sections(
    kind: inspect.Type, values: dict[str, Any], name: str
) -> Iterator[tuple[str, inspect.StructType, dict[str, Any]]]:
    assert isinstance(kind, inspect.StructType)
    if name:
        yield name, kind, values
    for field in kind.fields:
        inner, key = bare(field.type), field.encode_name
        if isinstance(inner, inspect.StructType) and values.get(key) is not None:
            yield from _sections(inner, values[key], f"{name}.{key}".lstrip("."))


def _settings(section: inspect.StructType) -> list[inspect.Field]:
    return [f for f in section.fields if not isinstance(bare(f.type), inspect.StructType)]


def _entry_section(kind: inspect.Type) -> inspect.StructType | None:
    """The section of which a setting holds many, in a list or by name."""
    kind = bare(kind)
    entry = getattr(kind, "item_type", None) or getattr(kind, "value_type", None)
    entry = entry and bare(entry)
    return entry if isinstance(entry, inspect.StructType) else None


def _defaults(section: inspect.StructType) -> dict[str, Any]:
    return {
        field.encode_name: msgspec.to_builtins(
            field.default_factory() if callable(field.default_factory) else field.default
        )
        for field in section.fields
        if not field.required
    }


def _metadata(kind: inspect.Type) -> list[inspect.Metadata]:
    if isinstance(kind, inspect.UnionType):
        return [found for member in kind.types for found in _metadata(member)]
    return [kind, *_metadata(kind.type)] if isinstance(kind, inspect.Metadata) else []


def _description(field: inspect.Field) -> str:
    schemas = (found.extra_json_schema or {} for found in _metadata(field.type))
    return " ".join(next((s["description"] for s in schemas if "description" in s), "").split())


def _is_secret(field: inspect.Field) -> bool:
    return any((found.extra or {}).get("secret") for found in _metadata(field.type))


def _summary(section: inspect.StructType) -> str:
    return " ".join((section.cls.__doc__ or "").split())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _assignment(key: str, value: Any, kind: inspect.Type) -> list[str]:
    """One line, or a line for each entry where one would be too long."""
    line = f"{key} = {_toml(value, kind)}"
    if len(line) > 100 and isinstance(value, dict):
        entry = _inner(kind, "")
        return [f"{key}.{_key(name)} = {_toml(item, entry)}" for name, item in value.items()]
    if len(line) > 100 and isinstance(value, list | tuple):
        return [f"{key} = [", *(f"    {_toml(item, _inner(kind, ''))}," for item in value), "]"]
    return [line]


def _inner(kind: inspect.Type, key: str) -> inspect.Type:
    kind = bare(kind)
    if isinstance(kind, inspect.StructType):
        return next((f.type for f in kind.fields if f.encode_name == key), inspect.AnyType())
    return getattr(kind, "item_type", None) or getattr(kind, "value_type", inspect.AnyType())


def _toml(value: Any, kind: inspect.Type) -> str:
    """A value on one line, without the secrets of any section inside it."""
    if isinstance(value, dict):
        section = bare(kind)
        fields = section.fields if isinstance(section, inspect.StructType) else ()
        secrets = {field.encode_name for field in fields if _is_secret(field)}
        pairs = (
            f"{_key(key)} = {_toml(item, _inner(kind, key))}"
            for key, item in value.items()
            if item is not None and key not in secrets
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_toml(item, _inner(kind, "")) for item in value) + "]"
    if isinstance(value, str | bool):
        return orjson.dumps(value).decode()
    return f"{value:_}" if abs(value) >= 1e5 else repr(value)


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _toml(str(key), ROOT)


def _markdown_table(section: inspect.StructType, values: dict[str, Any]) -> list[str]:
    rows = []
    for field in _settings(section):
        value = values.get(field.encode_name)
        default = "not set" if value is None else f"`{_toml(value, field.type)}`"
        if field.required:
            default = "required"
        elif len(default) > 70:
            default = "see `marginwatch config`"
        meaning = _description(field) + (" Secret: never printed." if _is_secret(field) else "")
        cells = [f"`{field.encode_name}`", default, _allowed(bare(field.type)), meaning]
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    header = ["| setting | default | allowed | meaning |", "|---|---|---|---|"]
    return [*header, *rows, ""] if rows else []


def _allowed(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.LiteralType):
        return ", ".join(f"`{choice}`" for choice in kind.values)
    bounds = ((words, getattr(kind, name, None)) for name, words in _BOUNDS.items())
    return ", ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
