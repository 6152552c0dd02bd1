import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from marginwatch.schemas.codec import validate
from marginwatch.schemas.documents import asyncapi, json_schemas
from marginwatch.schemas.errors import Unusable
from tests.stream.small_house import event, replayed, trade
from tests.stream.web.served import called, short_of_cash

ROOT = Path(__file__).parents[2]
SCHEMAS = json_schemas()
MANUAL = (ROOT / "docs/messages.md").read_text()


def errors(message):
    return [e.message for e in Draft202012Validator(SCHEMAS[message["type"]]).iter_errors(message)]


def test_the_published_files_are_current(marginwatch, tmp_path):
    marginwatch("schemas", "-o", tmp_path)
    written, kept = (
        {path.name: path.read_text() for path in folder.iterdir()}
        for folder in (tmp_path, ROOT / "docs/schemas")
    )
    assert written == kept, "run `marginwatch schemas -o docs/schemas`"


def test_it_prints_one_schema_or_names_the_choices(marginwatch):
    assert json.loads(marginwatch("schemas", "trade").stdout)["title"] == "Trade"
    assert "margin_call" in marginwatch("schemas", "call", status=2).stderr


async def test_real_events_and_results_fit_their_schemas():
    ledger = (ROOT / "tests/agents/fund_ledger/events.jsonl").read_text().splitlines()
    public = [one for one in map(json.loads, ledger) if one["type"] in SCHEMAS]
    day = [*short_of_cash("a", 1e6, cash=1), *called()]
    results = [*await replayed([*day, b"nonsense"]), *await replayed(public)]
    kinds = {"margin_update", "projected_draw", "margin_call", "fund_increase", "fund_resized"}
    assert {one["type"] for one in results} == kinds | {"notice", "rejected"}
    assert [error for one in (*day, *public, *results) for error in errors(one)] == []


@pytest.mark.parametrize(
    "bad",
    [
        event("price", symbol="ACME", bid=1.0),
        event("price", symbol="ACME", price=None),
        event("account", account="a", member="m", kind="house"),
        event("member", member="a\x1b[2J", net_capital=1),
        event("collateral", account="a", cash=1, securities=[{"symbol": "ACME"}]),
        trade(0, 1, quantity=1e30),
    ],
)
def test_a_schema_refuses_what_the_monitor_refuses(bad):
    assert errors(bad)
    with pytest.raises(Unusable):
        validate(bad)


def test_the_asyncapi_document_names_the_topics_and_its_references_resolve():
    document = asyncapi("house.")
    assert document["channels"]["call-events"]["address"] == "house.call-events"
    references = re.findall(r'"\$ref": "#/([^"]+)"', json.dumps(document))
    assert len(references) > 2 * len(SCHEMAS)
    for reference in references:
        target = document
        for step in reference.split("/"):
            assert step in target, reference
            target = target[step]


def test_the_manual_names_every_message_and_field_and_its_examples_are_valid():
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
    for kind, schema in SCHEMAS.items():
        Draft202012Validator.check_schema(schema)
        parts = [schema, *schema.get("$defs", {}).values()]
        assert {kind, *(field for part in parts for field in part["properties"])} - named == set()
    examples = [json.loads(line) for line in MANUAL.splitlines() if line.startswith('{"type"')]
    assert examples
    for example in examples:
        validate(example)
        assert errors(example) == []
