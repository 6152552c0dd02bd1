"""The settings written out with their descriptions: as TOML, and as the manual's page."""

import textwrap
from collections.abc import Iterator
from typing import Any

import msgspec
import tomlkit
from msgspec import inspect
from tomlkit.items import Array, Item, Table

from ...schemas.config import Config
from .loading import ROOT, bare

_WIDTH = 100
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_INTRODUCTION = """\
# Configuration

<!-- Written by `marginwatch config --markdown`; edit the descriptions in schemas/config/. -->

Every setting has a default. To change one, put it in a TOML file, and name that file with
`--config` or the variable `MARGINWATCH_CONFIG`. An environment variable of the form
`MARGINWATCH_<TABLE>_<KEY>` overrides both the default and the file.

`marginwatch config` prints the settings in force, without any secret. Its output is a settings
file that you can edit:

```sh
marginwatch config > mine.toml
marginwatch config --config mine.toml
MARGINWATCH_MARGIN_CONFIDENCE=0.995 marginwatch config
```

- Your file needs only the settings that you change. An unknown key, or a value outside the allowed
  range, is an error.
- Some settings hold a list, or a table of names that you choose. Your value then replaces the
  whole default, unless the description says that your entries are added.
- In an environment variable, write a list as `a,b` or as in TOML, and a table as `{a = 1}`.

[The method](method.md) gives the rules in which these settings are used.
"""


def as_toml(config: Config) -> str:
    """A file that `load_config` reads back to the same settings, but for the secrets."""
    sections = _sections(ROOT, msgspec.to_builtins(config), "")
    return "\n".join(tomlkit.dumps(_section_document(*section)) for section in sections)


def _number(value: float) -> Item:
    """A large one has its thousands marked, as in 500_000."""
    return tomlkit.value(f"{value:_}") if abs(value) >= 1e5 else tomlkit.item(value)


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


def _section_document(
    name: str, section: inspect.StructType, values: dict[str, Any]
) -> tomlkit.TOMLDocument:
    """A document for each table, so that its summary can stand above its header."""
    table = tomlkit.table(is_super_table=False)
    for field in _settings(section):
        key, value = field.encode_name, values.get(field.encode_name)
        table.add(tomlkit.nl())
        _add_comment(table, _description(field))
        if _is_secret(field):
            _add_comment(table, f"{key} is secret, and {'set' if value else 'not set'}")
        elif value is None:
            _add_comment(table, f"{key} is not set")
        else:
            _add_setting(table, key, value, field.type)
    outermost, *inner = name.split(".")
    for key in reversed(inner):
        table = tomlkit.table(is_super_table=True).add(key, table)
    document = tomlkit.document()
    _add_comment(document, _summary(section))
    document.add(outermost, table)
    table.trivia.indent = ""  # tomlkit would put an empty line after the summary
    return document


def _add_comment(container: Table | tomlkit.TOMLDocument, text: str) -> None:
    for line in textwrap.wrap(text, _WIDTH - len("# ")):
        container.add(tomlkit.comment(line))


def _add_setting(table: Table, key: str, value: Any, kind: inspect.Type) -> None:
    """On one line, or with a line for each entry where one would be too long."""
    item = _toml_item(value, kind)
    is_long = len(f"{key} = {item.as_string()}") > _WIDTH
    if is_long and isinstance(value, dict):
        for name, entry in value.items():
            table.add(tomlkit.key([key, name]), _toml_item(entry, _inner(kind, name)))
    else:
        table.add(key, item.multiline(is_long) if isinstance(item, Array) else item)


def _inner(kind: inspect.Type, key: str) -> inspect.Type:
    kind = bare(kind)
    if isinstance(kind, inspect.StructType):
        return next((f.type for f in kind.fields if f.encode_name == key), inspect.AnyType())
    return getattr(kind, "item_type", None) or getattr(kind, "value_type", inspect.AnyType())


def _toml_item(value: Any, kind: inspect.Type) -> Item:
    """A value on one line, without the secrets of any section inside it."""
    if isinstance(value, dict):
        section = bare(kind)
        fields = section.fields if isinstance(section, inspect.StructType) else ()
        secrets = {field.encode_name for field in fields if _is_secret(field)}
        table = tomlkit.inline_table()
        for key, entry in value.items():
            if entry is not None and key not in secrets:
                table[key] = _toml_item(entry, _inner(kind, key))
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_toml_item(entry, _inner(kind, "")) for entry in value)
        return array
    return tomlkit.item(value) if isinstance(value, str | bool) else _number(value)


def _markdown_table(section: inspect.StructType, values: dict[str, Any]) -> list[str]:
    rows = []
    for field in _settings(section):
        value = values.get(field.encode_name)
        default = "not set" if value is None else f"`{_toml_item(value, field.type).as_string()}`"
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
