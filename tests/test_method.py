"""docs/method-tests.md names the tests of each rule in docs/method.md."""

import re
from pathlib import Path

TESTS = Path(__file__).parent
METHOD = (TESTS.parent / "docs/method.md").read_text(encoding="utf-8")
APPENDIX = (TESTS.parent / "docs/method-tests.md").read_text(encoding="utf-8")
# These only introduce their subsections, or describe a file's format.
SECTIONS_WITHOUT_RULES = {
    "The scenario set",
    "The set file",
    "Your own scenarios as CSV",
    "The clearing fund",
}


def test_every_test_that_the_method_names_exists():
    files = list(TESTS.rglob("test_*.py"))
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    existing = {*re.findall(r"def (test_\w+)", source), *(path.name for path in files)}
    named = set(re.findall(r"`(test_[\w.]+)`", APPENDIX))
    assert len(named) > 100
    assert named - existing == set()


def test_the_appendix_follows_the_methods_sections():
    sections = re.findall(r"(?m)^###? (.+)$", METHOD)
    expected = [
        (title, re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"))
        for title in sections
        if title not in SECTIONS_WITHOUT_RULES
    ]
    assert re.findall(r"(?m)^## \[(.+)\]\(method\.md#(.+)\)$", APPENDIX) == expected


def test_every_rule_in_the_appendix_has_a_test():
    rows = [row for row in re.findall(r"(?m)^\| .+ \|$", APPENDIX) if row != "| rule | tests |"]
    assert rows
    assert [row for row in rows if "`test_" not in row] == []


def test_the_methods_prose_names_no_test():
    assert re.findall(r"\btest_\w+", METHOD) == []
