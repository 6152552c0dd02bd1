"""A new broker's layout takes one new file and one line, as CONTRIBUTING.md says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYOUT = """\
from ..layout import BrokerLayout
from ..spellings import ISO_DATE, RIGHT, ROOT, STRIKE
from ..tables.table import Table


class Acme(BrokerLayout):
    headers = {"Product": "symbol", "Lots": "quantity", "Way": "side"}
    option_spellings = (f"{ROOT}_{ISO_DATE}_{RIGHT}_{STRIKE}",)  # SPY_2024-04-19_P_500
    buys = "PAID$"
    sells = "GIVEN$"
    cash_symbols = "SWEEP FUND"

    def rows_to_leave_out(self, table: Table) -> dict[int, str]:
        symbols = enumerate(table.capitals("symbol"))
        return {row: "accrued fees" for row, symbol in symbols if symbol == "FEE ACCRUAL"}
"""
EXPORT = """\
Account,Product,Way,Lots,Value
A1,SPY_2024-04-19_P_500,Given,3,-900
A1,SPY,Paid,100,51000
A1,Sweep fund,,,2500
A1,Fee accrual,,,-12
"""
READ = """\
from datetime import UTC, datetime
from pathlib import Path
from marginwatch.files.books.positions import read_books
*_, book, collateral = read_books(Path("export.csv"), datetime(2024, 3, 14, tzinfo=UTC))
print([(one.symbol, one.quantity) for one in book.positions], collateral.cash)
"""


@pytest.fixture
def checkout(tmp_path):
    for folder in ("marginwatch", "files", "core", "schemas"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pyc*"))
    (tmp_path / "export.csv").write_text(EXPORT)
    return tmp_path


def register(checkout, layout):
    (checkout / "files/brokers/acme.py").write_text(layout)
    registry = checkout / "files/registry.py"
    line = '    "brokers.acme:Acme",\n'
    registry.write_text(registry.read_text().replace("_LAYOUTS = (\n", f"_LAYOUTS = (\n{line}"))


def read(checkout):
    env = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", READ]
    return subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)


def test_a_layout_is_one_file_and_one_line(checkout):
    assert "found no `symbol` or `quantity` column" in read(checkout).stderr
    register(checkout, LAYOUT)
    done = read(checkout)
    assert done.stdout == "[('SPY240419P00500000', -3.0), ('SPY', 100.0)] 2500.0\n", done.stderr
    assert "left out line 5: accrued fees" in done.stderr


def test_a_header_that_stands_for_nothing_is_named(checkout):
    register(checkout, LAYOUT.replace('"quantity"', '"quantitty"'))
    assert "`quantitty`, which is no common header" in read(checkout).stderr
