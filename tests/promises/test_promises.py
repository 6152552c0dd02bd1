"""Programs written against each release still work, and what it stored still opens."""

import json
import re
import shutil

import pytest

from tests.promises.facts import at_least, at_most, broken, shape
from tests.promises.record import OBSERVERS, RELEASES
from tests.promises.running import json_lines, part_payment

each_release = pytest.mark.parametrize(
    "release", sorted(one.name for one in RELEASES.glob("[!.]*"))
)


@pytest.mark.parametrize("subject", OBSERVERS)
@each_release
def test_the_release_is_kept(release, subject, tmp_path):
    recorded = json.loads((RELEASES / release / f"{subject}.json").read_text())
    inputs = shutil.copytree(RELEASES / release / "inputs", tmp_path / "inputs")
    assert recorded
    assert broken(recorded, OBSERVERS[subject](inputs)) == []


@each_release
def test_the_samples_use_every_field_of_every_event(release):
    inputs = RELEASES / release / "inputs"
    text = (inputs / "events.jsonl").read_text() + (inputs / "later_events.jsonl").read_text()
    events = [*json_lines(text), part_payment("any")]
    used = {path for event in events for path in shape(event["type"], event)}
    used = {re.sub(r"\.members\.\w+", ".members.*", path) for path in used}
    facts = json.loads((RELEASES / release / "schemas.json").read_text())
    fields = {name.split()[1] for name in facts if name.startswith("event ")}
    assert len(fields) > 100
    assert {path for path in fields - used if not path.endswith((".*", ".schema_version"))} == set()


def test_an_addition_keeps_a_promise_and_a_removal_breaks_it():
    old = {"takes": at_least("ab"), "requires": at_most("ab"), **shape("answer", {"sum": 1})}
    grown = {"takes": at_least("abc"), "requires": at_most("a")}
    assert broken(old, grown | shape("answer", {"sum": 2.5, "note": ""})) == []
    shrunk = {"takes": at_least("a"), "requires": at_most("abc")}
    assert len(broken(old, shrunk | shape("answer", {"sum": None}))) == 3
    assert len(broken(old, grown | shape("answer", {}))) == 1
