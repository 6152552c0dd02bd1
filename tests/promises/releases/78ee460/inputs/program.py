"""A user's program, written against this release's `marginwatch.api`."""

from datetime import date

from marginwatch import api

PUT = "SPXW240419P04800000"

config = api.load_config("small.toml")
scenarios = api.load_scenarios("calibrated.mws", config=config)
market = api.load_market("chain.csv", "history.csv", "treasury.csv", hints={"decimal": "point"})
assert isinstance(market, api.Market) and market.as_of.date() == date(2024, 3, 14)

book = api.Book(
    {PUT: -10}, market, scenarios, account="mine", kind="firm", cash=75_000, config=config
)
margin = book.margin()
assert (book.account, margin.account, margin.collateral) == ("mine", "mine", 75_000)
assert not margin.unpriced and margin.greeks.vega < 0 < margin.risk_charge < margin.requirement

closed = book.what_if({PUT: 10}, prices={PUT: 33.0})
assert closed.after.risk_charge == 0 and closed.after.unsettled == -33_000
crash = book.what_if(moves={"SPX": -0.05}, volatility_moves={"SPX": 0.5})
assert crash.after.excess < crash.before.excess

books = api.load_books("positions.csv", market, scenarios, hints={}, config=config)
assert len(books) == 2 and all(one.margin().account == name for name, one in books.items())

quoted = api.load_market(prices={"ACME": 80}, as_of="2024-03-14")
stock = api.Book({"ACME": 100}, quoted, api.load_scenarios("own.csv"))
assert stock.margin().net_asset_value == 8000

try:
    api.load_market()
except api.Unusable as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("a market with no prices was accepted")

results = {"margin": margin, "explain": book.explain(), "what_if": crash}
