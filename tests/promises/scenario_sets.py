"""Facts about stored scenario sets, as the `scenarios` command reads them."""

import csv
import io
import tempfile
from hashlib import sha256
from pathlib import Path

from tests.promises.facts import values
from tests.promises.running import json_lines, run

CALIBRATE = "calibrate history.csv --implied SPX=VIX.csv --rates treasury.csv --config small.toml"


def store(folder):
    """A refit and then a rescale, so that the stored scale factors are not all 1."""
    calibrate = [*CALIBRATE.split(), "-o", "calibrated.mws"]
    run(folder, *calibrate, "--as-of", "2024-03-08")
    run(folder, *calibrate, "--as-of", "2024-03-13", "--previous", "calibrated.mws")


def scenario_sets(folder):
    """Borrowed pivots are left out: the model works them out afresh from the stored columns."""
    stored = _digests(folder, "calibrated.mws")
    borrowed = ("ACME:", "SPY:", "VIX:")
    stored = {name: one for name, one in stored.items() if not name.startswith(borrowed)}
    header = (folder / "own.csv").read_text().splitlines()[0].split(",")
    own = {name: one for name, one in _digests(folder, "own.csv").items() if name in header}
    facts = values("calibrated", stored) | values("own", own)
    for factor in json_lines(run(folder, "scenarios", "calibrated.mws", "--json")):
        facts |= values(f"factor {factor['symbol']}", factor)

    # A rescale keeps the simulated pivots. A refit on the later closes would replace them.
    with tempfile.TemporaryDirectory() as scratch:
        later = Path(scratch, "later.mws")
        run(folder, *CALIBRATE.split(), "--previous", "calibrated.mws", "-o", later)
        rescaled = _digests(folder, later)
    changed = {name: rescaled[name] != stored[name] for name in stored}
    return facts | values("a rescale changes", changed)


def _digests(folder, path):
    """Of each column, to ten significant figures."""
    header, *rows = csv.reader(io.StringIO(run(folder, "scenarios", path, "--csv")))
    digests = {}
    for name, *cells in zip(header, *rows, strict=True):
        texts = cells if name == "stress" else [f"{float(cell):.10g}" for cell in cells]
        digests[name] = sha256(",".join(texts).encode()).hexdigest()[:16]
    return digests
