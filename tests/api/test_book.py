import json
from pathlib import Path

import numpy as np
import orjson
import pytest

from marginwatch import api
from marginwatch.schemas.codec import encode

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET_FILES = [EXAMPLES / name for name in ("chain.csv", "history.csv", "treasury.csv")]
PUT = "SPXW240419P04800000"


@pytest.fixture(scope="module")
def set_file(tmp_path_factory):
    """1,000 scenarios, of which the worst ten lose 10% and the others nothing."""
    path = tmp_path_factory.mktemp("api") / "set.csv"
    returns = [np.log(0.9)] * 10 + [0.0] * 990
    path.write_text("SPX,SPY,BRK.B\n" + "".join(f"{r},{r},{r}\n" for r in returns))
    return path


@pytest.fixture(scope="module")
def scenarios(set_file):
    return api.load_scenarios(set_file)


@pytest.fixture(scope="module")
def market():
    return api.load_market(*MARKET_FILES)


def test_a_stock_by_hand(scenarios):
    market = api.load_market(prices={"SPY": np.float32(500)}, as_of="2024-03-14")
    margin = api.Book({"spy": np.int64(100)}, market, scenarios, cash=700).margin()
    assert margin.expected_shortfall == pytest.approx(5000, abs=0.01)
    assert (margin.net_asset_value, margin.collateral, margin.unpriced) == (50_000, 700, [])


def test_prices_go_on_top_of_the_files(scenarios):
    market = api.load_market(*MARKET_FILES, prices={"SPY": 400})
    assert api.Book({"SPY": 1}, market, scenarios).margin().net_asset_value == 400


def test_a_trade_is_tried_and_nothing_changes(market, scenarios):
    book = api.Book({"SPY": 100}, market, scenarios)
    before = book.margin()
    tried = book.what_if({"SPY": 100}, prices={"SPY": 501})
    assert tried.after.expected_shortfall == pytest.approx(10_000, abs=0.01)
    assert tried.after.net_asset_value == 200 * 500 - 100 * 501
    assert book.what_if(moves={"^GSPC": -0.1}).after.net_asset_value == 45_000
    assert tried.before == before == book.margin()


def test_a_customers_long_option_counts_for_nothing(market, scenarios):
    long = {"SPXW 04/19/2024 4800 P": 1}
    assert api.Book(long, market, scenarios).margin().net_asset_value == pytest.approx(3325)
    assert api.Book(long, market, scenarios, kind="customer").margin().net_asset_value == 0


def test_an_option_on_a_share_class_finds_its_stock(scenarios):
    call = "BRK.B 19APR24 400 C"
    market = api.load_market(prices={"BRK-B": 400, call: 10}, as_of="2024-03-14")
    margin = api.Book({call: 1}, market, scenarios).margin()
    assert (margin.net_asset_value, margin.unpriced) == (pytest.approx(1000), [])


def test_books_from_a_file_match_the_command(market, scenarios, set_file, marginwatch):
    positions = EXAMPLES / "positions.csv"
    books = api.load_books(positions, market, scenarios)
    done = marginwatch(
        "margin", positions, "--market", *MARKET_FILES, "--scenarios", set_file, "--json"
    )
    printed = [orjson.loads(line) for line in done.stdout.splitlines()]
    assert [orjson.loads(encode(book.margin())) for book in books.values()] == printed
    assert [part.underlying for part in books["puts"].explain().underlyings] == ["SPX"]


def test_bad_input_is_unusable(market, scenarios):
    book = api.Book({PUT: -1}, market, scenarios)
    for attempt, cause in [
        (lambda: api.Book({"SPY": float("nan")}, market, scenarios), "quantity"),
        (lambda: api.Book({"SPY": "many"}, market, scenarios), "not a number"),
        (lambda: api.Book({"SPY": 1}, market, scenarios, kind="retail"), "kind"),
        (lambda: api.load_market(prices={"SPY": 1}), "as_of"),
        (lambda: api.load_scenarios("absent.set"), "No such file"),
        (lambda: book.what_if({"ZETA": 1}), "cannot be priced"),
        (lambda: book.what_if({"SPX": 1, "^GSPC": 1}), "twice"),
        (lambda: book.what_if(prices={"SPY": 1}), "no trade"),
    ]:
        with pytest.raises(api.Unusable, match=cause):
            attempt()


def write_events(path, *events):
    lines = ({"type": kind, "ts": f"2024-03-{day}T15:00:00Z"} | rest for kind, day, rest in events)
    path.write_text("\n".join(map(json.dumps, lines)))
    return path


@pytest.mark.parametrize(
    ("held_on", "split_on", "shares"), [(11, 12, 40), (13, 12, 10), (13, 20, 10)]
)
def test_a_split_restates_only_a_book_from_before_it(tmp_path, held_on, split_on, shares):
    (tmp_path / "set.csv").write_text("XYZ\n0.01\n-0.01\n")
    market = write_events(
        tmp_path / "market.jsonl",
        ("split", split_on, {"symbol": "XYZ", "ratio": 4}),
        ("price", 14, {"symbol": "XYZ", "price": 100}),
    )
    book = write_events(
        tmp_path / "book.jsonl",
        ("account", 11, {"account": "A", "member": "A", "kind": "firm"}),
        ("positions", held_on, {"account": "A", "positions": [{"symbol": "XYZ", "quantity": 10}]}),
    )
    books = api.load_books(book, api.load_market(market), api.load_scenarios(tmp_path / "set.csv"))
    assert books["A"].margin().net_asset_value == shares * 100


@pytest.mark.parametrize(
    "before",
    [
        "date,symbol,price\n2024-03-13,XYZ,400\n",
        "date,underlying_price,symbol,strike,bid,ask\n2024-03-13,400,XYZ240419C00400000,400,8,9\n",
    ],
)
def test_a_price_from_before_a_split_is_not_taken_for_one_after_it(tmp_path, caplog, before):
    (tmp_path / "set.csv").write_text("XYZ\n0.01\n-0.01\n")
    (tmp_path / "before.csv").write_text(before)
    events = write_events(
        tmp_path / "market.jsonl",
        ("split", 14, {"symbol": "XYZ", "ratio": 4}),
        ("price", 14, {"symbol": "SPY", "price": 500}),
    )
    market = api.load_market(events, tmp_path / "before.csv", as_of="2024-03-14")
    margin = api.Book({"XYZ": 10}, market, api.load_scenarios(tmp_path / "set.csv")).margin()
    assert margin.unpriced == ["XYZ"]
    assert "XYZ: only prices since its split of 2024-03-14 count" in caplog.text
