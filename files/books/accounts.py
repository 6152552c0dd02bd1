"""Whose each row of a positions or trades file is, and the reference events that this implies."""

import logging
import math
import re
import unicodedata
from datetime import datetime
from typing import Any, TypeVar, get_args

import msgspec

from ...schemas.errors import Unusable
from ...schemas.fields import AccountKind, Message
from ...schemas.reference import Account, Member
from ..registry import brokers
from ..tables.table import Table

log = logging.getLogger(__name__)

T = TypeVar("T", bound=msgspec.Struct)

_KINDS = get_args(AccountKind)


def checked(kind: type[T], /, **fields: Any) -> T:
    """A message or a part of one, held to the same bounds as one that arrives as JSON."""
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$.")
        name = where.rstrip("`")
        raise Unusable(f"`{name}` is {fields.get(name)!r}: {cause}" if name else cause) from None


def account_names(table: Table) -> list[str]:
    """By the `account` column, else by the heading of each section, else by the file's name."""
    if "account" in table:
        names = table.convert("account", _name)
    else:
        default = table.path.name.split(".")[0] or "account"
        titles = {title: _titled_account(title) for title in table.titles}
        above = (_titled_account(cells[0]) for cells in reversed(table.preamble))
        titles[table.titles[0]] = titles[table.titles[0]] or next(filter(None, above), None)
        sections = len(titles) > 1
        names = [_name(titles[t] or (sections and t) or default) for t in table.titles]
        known = {at for places in table.columns.values() for at in places}
        if set(names) == {default} and len(known) < len(table.header):
            advice = "if a column names accounts, say --map account=HEADER"
            log.warning("%s: all rows are taken as one account; %s", table.name, advice)
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            where = table.where(names.index(name))
            log.warning("%s: %r and %r are taken as two accounts", where, first, name)
    return names


def _name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _titled_account(title: str) -> str | None:
    return next(filter(None, (broker.account_in(title) for broker in brokers())), None)


def _kind(cell: str) -> str:
    return re.sub(r"[- ]", "_", cell.lower()).replace("marketmaker", "market_maker")


def reference_events(table: Table, accounts: dict[int, str], ts: datetime) -> list[Message]:
    """Members, then accounts. `accounts` names the account of each row that is used."""
    kinds = table.convert("kind", _kind)
    if "kind" not in table and set(stated := table.convert("type", _kind)) <= {*_KINDS, ""}:
        kinds = stated  # a broker's `Type` is cash or margin, which is no kind of ours
    for row in accounts:
        if kinds[row] and kinds[row] not in _KINDS:
            raise table.error(row, f"`kind` is {kinds[row]!r}, not one of {', '.join(_KINDS)}")
    kind_of = _one_each(table, accounts, kinds, "kind")
    member_of = _one_each(table, accounts, table.convert("member", _name), "member")
    members = {row: member_of.get(account, account) for row, account in accounts.items()}
    group_of = _one_each(table, members, table.convert("group", _name), "group")
    capitals = [
        "" if math.isnan(value) else value for value in table.numbers("net_capital").tolist()
    ]
    capital_of = _one_each(table, members, capitals, "net_capital")
    events: list[Message] = []
    for member, row in _first_rows(members).items():
        with table.at(row):
            group, capital = group_of.get(member), capital_of.get(member, 0.0)
            events.append(checked(Member, ts=ts, member=member, group=group, net_capital=capital))
    for account, row in _first_rows(accounts).items():
        with table.at(row):
            kind = kind_of.get(account, "firm")
            events.append(checked(Account, ts=ts, account=account, member=members[row], kind=kind))
    return events


def _first_rows(owners: dict[int, str]) -> dict[str, int]:
    first: dict[str, int] = {}
    for row, owner in owners.items():
        first.setdefault(owner, row)
    return first


def _one_each(table: Table, owners: dict[int, str], values: list[Any], what: str) -> dict[str, Any]:
    """A fact about an account or a member may stand on any of its rows, but rows must agree."""
    rows: dict[str, int] = {}
    for row, owner in owners.items():
        if values[row] != "" and values[first := rows.setdefault(owner, row)] != values[row]:
            raise table.error(
                row,
                f"`{what}` of {owner} is {values[row]} here, "
                f"but {values[first]} on line {table.lines[first]}",
            )
    return {owner: values[row] for owner, row in rows.items()}
