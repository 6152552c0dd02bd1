"""Every layout of one simulated curve must read as the same contracts and prices."""

from datetime import date

import numpy as np
import pytest

from marginwatch.cli.inputs.model import read_model_inputs
from marginwatch.files.hints import NO_HINTS, Hints
from marginwatch.files.market.contracts import read_contract_name
from marginwatch.files.market.futures import read_futures
from marginwatch.schemas.errors import Unusable

CODES = "FGHJKMNQUVXZ"
# Like crude, each contract expires in the month before the one for which it is named.
NAMED = [date(2019 + month // 12, month % 12 + 1, 1) for month in range(1, 21)]
EXPIRIES = np.busday_offset(np.array(NAMED, "datetime64[D]") - 12, 0, roll="backward")
DAYS = np.busday_offset("2019-01-02", np.arange(280))
MONTHS = 5


def simulated():
    random = np.random.default_rng(1)
    level = 50 + random.normal(0, 0.5, len(DAYS)).cumsum()
    prices = (level[:, None] + random.normal(0, 1, len(EXPIRIES))).round(2)
    rank = np.arange(len(EXPIRIES)) - np.searchsorted(EXPIRIES, DAYS)[:, None]
    return np.where((rank >= 0) & (rank < MONTHS), prices, np.nan)


PRICES = simulated()
LISTED = ~np.isnan(PRICES).all(axis=0)


def code(contract, digits=1, root="XX"):
    month = NAMED[contract]
    return f"{root}{CODES[month.month - 1]}{str(month.year)[-digits:]}"


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def long_file(path, header="date,expiry,settle", label=lambda at: EXPIRIES[at], extra=()):
    cells = np.argwhere(~np.isnan(PRICES))
    rows = [(DAYS[day], label(at), PRICES[day, at]) for day, at in cells]
    return write(path, header, [*rows, *extra])


def nearest_file(path, column="XX{:02}", early=0):
    front = np.searchsorted(EXPIRIES, np.busday_offset(DAYS, early))
    count = MONTHS - bool(early)
    rows = [(day, *row[at : at + count]) for day, row, at in zip(DAYS, PRICES, front, strict=True)]
    return write(path, ",".join(["date", *map(column.format, range(1, count + 1))]), rows)


def expiry_file(path, expiries=EXPIRIES):
    return write(path, "root,Last Trade", [("YY", "2019-03-03"), *(("XX", e) for e in expiries)])


def assert_whole(history):
    assert (history.dates == DAYS).all() and (history.expiries == EXPIRIES[LISTED]).all()
    np.testing.assert_array_equal(history.prices, PRICES[:, LISTED])
    assert history.warnings == ()


def test_by_expiry(tmp_path):
    assert_whole(read_futures("XX", long_file(tmp_path / "a.csv", "Trade Date,Futures,Settle")))


@pytest.mark.parametrize(
    "label",
    [
        code,
        lambda at: "/" + code(at, 2),
        lambda at: code(at, 4),
        lambda at: f"{CODES[NAMED[at].month - 1]} ({NAMED[at]:%b %Y})",
        lambda at: f"{NAMED[at]:%b%y}",
        lambda at: f"{NAMED[at]:%Y-%m}",
        lambda at: f"{NAMED[at]:%Y%m}",
    ],
)
def test_by_name_with_a_table_and_without(tmp_path, label):
    path = long_file(tmp_path / "a.csv", "date,contract,close", label)
    assert_whole(read_futures("XX", path, expiry_file(tmp_path / "e.csv")))
    alone = read_futures("XX", path)
    ended = EXPIRIES[LISTED] < DAYS[-1]
    assert (alone.expiries[ended] == EXPIRIES[LISTED][ended]).all()
    assert np.abs(alone.expiries - EXPIRIES[LISTED]).max() <= np.timedelta64(2, "D")
    assert "estimated the expiries of 2020-03" in alone.warnings[0]


def test_a_year_of_one_digit_is_the_next_such_year():
    name = read_contract_name("VXG8")
    assert [name.on(date(year, 6, 1)).year for year in (2007, 2017)] == [2008, 2018]


def test_a_table_that_names_contracts_serves_a_history_in_which_none_expires(tmp_path):
    path = write(tmp_path / "a.csv", "date,symbol,settle", [("2019-01-02", "XXH9", 50)])
    with pytest.raises(Unusable, match="no contract expires within it"):
        read_futures("XX", path)
    table = write(
        tmp_path / "e.csv", "symbol,expiry", [("XXH9", "2/15/2019"), ("YYH9", "3/1/2019")]
    )
    assert read_futures("XX", path, table).expiries.tolist() == [date(2019, 2, 15)]


def test_a_folder_with_a_file_for_each_contract(tmp_path):
    for at in np.flatnonzero(LISTED):
        rows = [(day, 1, p) for day, p in zip(DAYS, PRICES[:, at], strict=True) if p == p]
        write(tmp_path / f"XX_{EXPIRIES[at]}.csv", "date,close,settle", rows)
    assert_whole(read_futures("XX", tmp_path))


def test_a_column_for_each_contract(tmp_path):
    header = ",".join(["date", *(code(at, 2) for at in range(len(NAMED)))])
    path = write(tmp_path / "a.csv", header, zip(DAYS, *PRICES.T, strict=True))
    assert_whole(read_futures("XX", path, expiry_file(tmp_path / "e.csv")))


@pytest.mark.parametrize("column", ["XX{:02}", "XXc{}", "M{}", "month {}", "{}M"])
def test_by_nearest_month(tmp_path, column):
    path = nearest_file(tmp_path / "a.csv", column)
    assert_whole(read_futures("XX", path, expiry_file(tmp_path / "e.csv")))


def test_prices_that_roll_early_are_read_so(tmp_path):
    path = nearest_file(tmp_path / "a.csv", early=1)
    history = read_futures("XX", path, expiry_file(tmp_path / "e.csv"))
    read = ~np.isnan(history.prices)
    assert (history.prices[read] == PRICES[:, : read.shape[1]][read]).all()
    assert "roll 1 trading day early" in history.warnings[0]


def test_expiry_tables_that_do_not_fit(tmp_path):
    path, table = nearest_file(tmp_path / "a.csv"), tmp_path / "e.csv"
    with pytest.raises(Unusable, match="--expiries"):
        read_futures("XX", path)
    with pytest.raises(Unusable, match="no contract expires in 2019-06"):
        read_futures("XX", path, expiry_file(table, np.delete(EXPIRIES, 5)))
    with pytest.raises(Unusable, match="not the last trading days"):
        read_futures("XX", path, expiry_file(table, np.busday_offset(EXPIRIES, -2)))
    with pytest.raises(Unusable, match="no expiry of ZZ"):
        read_futures("ZZ", path, table)
    slipped = EXPIRIES.copy()
    slipped[5] += 5
    assert "check that expiry" in read_futures("XX", path, expiry_file(table, slipped)).warnings[0]
    short = read_futures("XX", path, expiry_file(table, EXPIRIES[2:12]))
    assert "has expiries only from" in short.warnings[0]
    rows, read = np.isin(DAYS, short.dates), ~np.isnan(short.prices)
    assert (short.prices[read] == PRICES[rows, 2:12][read]).all()


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        (("2018-12-31", "2019-01-18", 0), "line 1402: a price of 0"),
        (("2018-12-31", "20198-01-18", 50), "line 1402: '20198-01-18' is neither"),
        (("2018-12-31", "2019-01-18", ""), "line 1402: no price"),
        (("2018-12-31", "2018-12-18", 50), "said to expire on 2018-12-18"),
    ],
)
def test_a_row_that_is_left_out_is_named(tmp_path, row, warning):
    history = read_futures("XX", long_file(tmp_path / "a.csv", extra=[row]))
    np.testing.assert_array_equal(history.prices, PRICES[:, LISTED])
    assert len(history.warnings) == 1 and warning in history.warnings[0]


def test_two_prices_for_one_day_are_refused(tmp_path):
    with pytest.raises(Unusable, match=r"a.csv:1402: .* already has the price"):
        read_futures("XX", long_file(tmp_path / "a.csv", extra=[(DAYS[0], EXPIRIES[0], 1)]))


def test_other_roots_are_left_out(tmp_path):
    extra = [(DAYS[0], "YYH9", 3)]
    path = long_file(tmp_path / "a.csv", "date,symbol,settle", code, extra)
    history = read_futures("XX", path, expiry_file(tmp_path / "e.csv"))
    np.testing.assert_array_equal(history.prices, PRICES[:, LISTED])
    assert history.warnings[0].endswith("not XX")


@pytest.mark.parametrize(("ours", "other"), [("XX", "YY"), ("XXG9", "YYG9")])
def test_a_symbol_beside_the_expiry_tells_roots_apart(tmp_path, ours, other):
    rows = [(DAYS[0], ours, "2019-01-18", 50), (DAYS[0], other, "2019-01-25", 3)]
    history = read_futures("XX", write(tmp_path / "a.csv", "date,symbol,expiry,settle", rows))
    assert history.prices.tolist() == [[50]]


def test_an_unknown_column_can_be_mapped(tmp_path):
    path = long_file(tmp_path / "a.csv", "date,Ends,settle")
    with pytest.raises(Unusable, match="--map expiry=HEADER"):
        read_futures("XX", path)
    assert_whole(read_futures("XX", path, None, Hints(columns={"expiry": "Ends"})))


def test_each_root_finds_its_table(tmp_path):
    path = nearest_file(tmp_path / "a.csv", "M{}")
    tables = [expiry_file(tmp_path / "e.csv"), write(tmp_path / "z.csv", "expiry", zip(EXPIRIES))]
    inputs = read_model_inputs([], None, None, NO_HINTS, [f"XX={path}", f"ZZ={path}"], tables)
    assert [history.root for history in inputs.futures] == ["XX", "ZZ"]
    for history in inputs.futures:
        assert_whole(history)
    for futures, message in [([str(path)], "which root"), ([f"XX={path}"], "table of no root")]:
        with pytest.raises(Unusable, match=message):
            read_model_inputs([], None, None, NO_HINTS, futures, tables)


def price(history, day, expiry):
    return history.prices[history.dates == np.datetime64(day)][
        0, history.expiries.tolist().index(date.fromisoformat(expiry))
    ]


def test_the_real_vx_file(shared_data):
    history = read_futures("VX", shared_data / "futures/VX_by_contract_2013_2026.csv.gz")
    zeros, misspelt, mislabelled = history.warnings
    assert "852 rows" in zeros and "186 rows" in misspelt and "2026-04-15" in mislabelled
    assert price(history, "2018-02-05", "2018-02-14") > 2 * price(
        history, "2018-02-02", "2018-02-14"
    )


def test_the_real_crude_file(shared_data):
    folder = shared_data / "futures"
    history = read_futures(
        "CL", folder / "CL_nearest_months_2007_2025.csv.gz", folder / "CL_expiries.csv"
    )
    assert history.warnings == ()
    assert price(history, "2020-04-20", "2020-04-21") == -37.63
