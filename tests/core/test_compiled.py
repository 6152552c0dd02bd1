"""Kernels are compiled once, and again when any of their sources changes."""

import os
import subprocess
import sys

PROGRAM = """
import sys
from marginwatch.core import compiled
compiled.FINGERPRINT += sys.argv[1]
from marginwatch.core.pricing.formulas import normal_cdf
assert normal_cdf(0.0) == 0.5
print(sum(normal_cdf.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_a_source_changes(tmp_path):
    def hits(change):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(
            subprocess.check_output([sys.executable, "-c", PROGRAM, change], env=environment)
        )

    assert [hits(""), hits(""), hits("edited")] == [0, 1, 0]
