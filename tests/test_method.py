"""docs/method.md names a test for each rule."""

import re
from pathlib import Path

TESTS = Path(__file__).parent


def test_every_test_that_the_method_names_exists():
    named = set(re.findall(r"\btest_\w+\b(?!\.py)", (TESTS.parent / "docs/method.md").read_text()))
    source = "".join(path.read_text() for path in TESTS.rglob("test_*.py"))
    assert len(named) > 100
    assert named - set(re.findall(r"def (test_\w+)", source)) == set()
