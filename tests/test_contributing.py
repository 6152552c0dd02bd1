"""Follows CONTRIBUTING.md in a copy of the source: one new file and one line for each addition."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.test_layout import MAY_IMPORT

ROOT = Path(__file__).parent.parent
STEP = re.compile(r"`([\w/]+\.py)`:\n\n```python\n(.*?)```", re.DOTALL)


def follow(heading, checkout):
    """Makes the two edits that a section describes."""
    section = (ROOT / "CONTRIBUTING.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    (new_file, source), (registry, line) = STEP.findall(section)
    assert not (checkout / new_file).exists()
    (checkout / new_file).write_text(source)
    assert line.count("\n") == 1
    name = line.partition(" = ")[0]
    text, count = re.subn(rf"(?m)^{name} = .*\n", line, (checkout / registry).read_text())
    assert count == 1
    (checkout / registry).write_text(text)


@pytest.fixture
def checkout(tmp_path):
    for folder in (*MAY_IMPORT, "marginwatch"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "set.csv").write_text("ACME\n" + "0.01\n-0.01\n" * 100)
    return tmp_path


def last_result(marginwatch, checkout, *events):
    lines = (json.dumps({"ts": "2024-03-14T15:00:00Z", **event}) + "\n" for event in events)
    (checkout / "events.jsonl").write_text("".join(lines))
    done = marginwatch("replay", "events.jsonl", "--scenarios", "set.csv", cwd=checkout)
    results = list(map(json.loads, done.stdout.splitlines()))
    assert [one for one in results if one["type"] == "rejected"] == []
    return [one for one in results if one["type"] == "margin_update"][-1]


def holding(symbol, quantity):
    return {
        "type": "positions",
        "account": "A",
        "positions": [{"symbol": symbol, "quantity": quantity}],
    }


ACCOUNT = {"type": "account", "account": "A", "member": "M", "kind": "firm"}


def test_a_margin_method_takes_one_file_and_one_line(marginwatch, checkout):
    follow("Add a margin method", checkout)
    price = {"type": "price", "symbol": "ACME", "price": 50}
    margin = last_result(
        marginwatch, checkout, ACCOUNT | {"method": "flat"}, price, holding("ACME", -2000)
    )
    assert (margin["risk_charge"], margin["requirement"]) == (15_000, 115_000)
    assert margin["value_at_risk"] == 1005.02  # 100,000 × (e^0.01 − 1): the simulation still ran


def test_a_product_takes_one_file_and_one_line(marginwatch, checkout):
    follow("Add a product", checkout)
    listing = {"type": "instrument", "symbol": "SPAXX", "kind": "money_fund"}
    margin = last_result(marginwatch, checkout, ACCOUNT, listing, holding("SPAXX", 6e9))
    assert (margin["net_asset_value"], margin["risk_charge"], margin["unpriced"]) == (6e9, 0, [])
