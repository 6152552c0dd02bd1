"""Kernels are compiled once, and again when anything that they take code from changes."""

import subprocess
import sys

KERNEL = (
    "from marginwatch.core.compiled import kernel\n{imports}\n@kernel\ndef {name}(x):\n {body}\n"
)
FILES = {
    "deep/constants.py": "RATE = 2\n",
    "deep/inner.py": KERNEL.format(
        imports="from . import (\n    constants,\n)", name="inner", body="return x * constants.RATE"
    ),
    "anywhere/outer.py": KERNEL.format(
        imports="from ..deep.inner import inner", name="outer", body="return inner(x) + 1"
    ),
    "unrelated.py": "",
}
PROGRAM = "from p.anywhere.outer import outer; print(outer(10), len(outer.stats.cache_hits))"


def test_the_cache_is_used_until_an_imported_file_changes(tmp_path):
    for name, source in FILES.items():
        (tmp_path / "p" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "p" / name).write_text(source)

    def answer_and_cache_hits():
        output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path)
        return tuple(map(int, output.split()))

    assert answer_and_cache_hits() == (21, 0)
    (tmp_path / "p/unrelated.py").write_text("EDITED = True\n")
    assert answer_and_cache_hits() == (21, 1)
    (tmp_path / "p/deep/constants.py").write_text("RATE = 3\n")
    assert answer_and_cache_hits() == (31, 0)
