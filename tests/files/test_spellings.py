from pathlib import Path

import pytest

from marginwatch.files.spellings import read_symbol, split_argument, symbol_from_name
from marginwatch.schemas.errors import Unusable


@pytest.mark.parametrize(
    ("spelt", "symbol"),
    [
        ("ACME  240920C00099000", "ACME240920C00099000"),
        ("acme240920c00099000", "ACME240920C00099000"),
        ("ACME1 240920P00002500", "ACME1240920P00002500"),
        ("O:A250718C00110000", "A250718C00110000"),
        ("11 Mar 1250.00 (SPX1119C1250-E)", "SPX110319C01250000"),
        ("11 Feb 1300.00 (SPXW1104N1300-E)", "SPXW110204P01300000"),
        ("13 Dec 900.00 (SPX1321X900-E)", "SPX131221P00900000"),
        ("ACME 15NOV19 87.5 P", "ACME191115P00087500"),
        ("ACME 17JAN25 180 C", "ACME250117C00180000"),
        ("Bought 3 ACME 09/20/24 Call 99.00 @ 3.70", "ACME240920C00099000"),
        (" -ACME250516C190", "ACME250516C00190000"),
        ("-ACME250516P7.5", "ACME250516P00007500"),
        (".SPXW231020P4400", "SPXW231020P04400000"),
        ("ACME MAY 16 2025 $190 CALL", "ACME250516C00190000"),
        ("SPX MAY 16 2025 $5,100 PUT", "SPX250516P05100000"),
        ("PUT (ACME) ACME &amp; SONS JAN 25 19 $26.5 (100 SHS)", "ACME190125P00026500"),
        ("MAR 01/04/2019 112.00 C", "MAR190104C00112000"),
        ("SPX US 12/20/19 C2500 Index", "SPX191220C02500000"),
        ("ACME US 1/17/25 P42.5 Equity", "ACME250117P00042500"),
        ("BRK B 17JAN25 400 C", "BRKB250117C00400000"),
        ("BRK.B250117C00400000", "BRKB250117C00400000"),
        *[(s, "SPX") for s in ("^GSPC", "$SPX", "$SPX.X", ".INX", "I:SPX", "SPX Index", "^spx")],
        *[(s, "BRK.B") for s in ("BRK.B", "BRK-B", "BRK/B", "BRK B", "brk-b.us", "BRKB")],
        ("VIXCLS", "VIX"),
        ("ACME US Equity", "ACME"),
        ("DOW", "DOW"),
        ("ES=F", "ES=F"),
        ("/Q4CJ22P13070", "/Q4CJ22P13070"),
    ],
)
def test_spelling(spelt, symbol):
    assert read_symbol(spelt) == symbol


def test_a_description_without_a_ticker_needs_the_root():
    described = "CALL ACME WIDGETS INC $112 EXP 12/28/18"
    assert read_symbol(described, "ACME") == "ACME181228C00112000"
    with pytest.raises(Unusable, match="no ticker"):
        read_symbol(described)


@pytest.mark.parametrize(
    ("spelt", "cause"),
    [
        ("ACME 02/30/2024 10 C", "does not exist"),
        ("ACME240920C0099000", "not an OSI symbol"),
        ("ACME SEP 24 99 CALL", "looks like an option"),
        ("ACME 09/20/2024 5000.0004 C", "not a strike"),
        ("<b>", "not a symbol"),
    ],
)
def test_a_garbled_option_is_not_taken_for_a_stock(spelt, cause):
    with pytest.raises(Unusable, match=cause):
        read_symbol(spelt)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("^dji_d.csv", "DJI"),
        ("VIX3M_History.csv", "VIX3M"),
        ("vendor_SPX_1min_2023-03.txt", "SPX"),
        ("BRK-B.csv.gz", "BRK.B"),
        ("acme.us.txt", "ACME"),
        ("^GSPC (1).csv", "SPX"),
    ],
)
def test_symbol_from_a_files_name(name, symbol):
    assert symbol_from_name(Path(name)) == symbol


def test_a_name_without_a_ticker_asks_for_one():
    with pytest.raises(Unusable, match="SYMBOL="):
        symbol_from_name(Path("HistoricalQuotes.csv"))


def test_equals_signs_in_a_symbol_or_a_path(save):
    path = save("", "ES=F.csv")
    assert split_argument(str(path)) == (None, path)
    assert split_argument(f"ES=F={path}") == ("ES=F", path)
