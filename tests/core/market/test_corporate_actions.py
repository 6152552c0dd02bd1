"""One share becomes some shares and some cash, and nobody gains or loses by it."""

import random
from datetime import date, timedelta

import msgspec
import numpy as np
import pytest
from pytest import approx

from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.market.market import MarketData
from marginwatch.core.market.state import MarketState
from marginwatch.schemas.errors import Unusable
from tests.house import House, at, fat_tailed, mean_of_worst, osi

SCENARIOS = fat_tailed("XYZ", "KID", "BUY", "NEW", rows=2000)
PUT, CALL = osi("XYZ", 30, "P", 100), osi("XYZ", 30, "C", 40)
MIDNIGHT, OPEN = at(11, "00:00"), at(11, "09:31")


def shares(**counts):
    return [{"symbol": symbol, "shares": count} for symbol, count in counts.items()]


def opened(**prices):
    house = House(SCENARIOS).open()
    house.now = at(10, "15:00")
    for symbol, price in ({"XYZ": 100, "BUY": 200} | prices).items():
        house.price(symbol, price)
    house.price(PUT, 4.0)
    return house


def recovered(house):
    """A monitor made from a snapshot of the market and the books."""
    stored = msgspec.json.encode(house.monitor.market.state())
    market = MarketData.restore(msgspec.json.decode(stored, type=MarketState))
    monitor = Monitor(house.monitor.config, house.monitor.scenarios, market)
    for book in house.monitor.books.values():
        state = book.state()
        monitor.adopt(msgspec.json.decode(msgspec.json.encode(state), type=type(state)))
    return monitor


def figures(margin):
    return [margin.net_asset_value, margin.expected_shortfall, margin.collateral]


def warnings(house):
    house.margin()
    return " ".join(house.monitor.engine.portfolios["A"].warnings)


# The action, the prices that follow from it, and what 200 shares and 10 puts become.
ACTIONS = {
    "split": ({"becomes": shares(XYZ=4)}, {"XYZ": 25}, {"XYZ": 800, osi("XYZ", 30, "P", 25): -40}),
    "reverse split": (
        {"becomes": shares(XYZ=0.1)},
        {"XYZ": 1000},
        {"XYZ": 20, osi("XYZ1", 30, "P", 100): -10},
    ),
    "special dividend": (
        {"becomes": shares(XYZ=1), "cash": 15},
        {"XYZ": 85},
        {"XYZ": 200, osi("XYZ1", 30, "P", 100): -10},
    ),
    "spin-off": (
        {"becomes": shares(XYZ=1, KID=0.25)},
        {"XYZ": 75, "KID": 100},
        {"XYZ": 200, "KID": 50, osi("XYZ1", 30, "P", 100): -10},
    ),
    "merger": ({"becomes": shares(BUY=0.25), "cash": 50}, {"BUY": 200}, {"BUY": 50, PUT: -10}),
    "ticker change": (
        {"becomes": shares(NEW=1)},
        {"NEW": 100},
        {"NEW": 200, osi("NEW", 30, "P", 100): -10},
    ),
}


@pytest.mark.parametrize("kind", ACTIONS)
def test_an_action_changes_no_value_before_or_after_the_first_prices(kind):
    terms, prices, held = ACTIONS[kind]
    house = opened()
    house.trade(PUT, -10, 4.2)
    house.trade("XYZ", 200, 99)
    house.send("stock_loan", loan_id="1", account="A", symbol="XYZ", quantity=100, cash=-9000)
    house.send("collateral", account="A", cash=0, securities=[{"symbol": "XYZ", "quantity": 50}])
    house.send("corporate_action", at(10, "15:00:01"), symbol="XYZ", **terms)
    assert house.held() == {PUT: -10, "XYZ": 200}
    house.price("OTHER", 1, ts=at(10, "15:00:02"))
    for symbol, price in [("OTHER", 1), *prices.items()]:
        house.price(symbol, price)
        margin = house.margin()
        # The puts gain 200, the shares 200, and the loan 1,000.
        assert (margin.net_asset_value, margin.collateral) == approx((1400, 5000), abs=0.1)
        assert figures(recovered(house).margin("A")) == approx(figures(margin), abs=0.011)
    assert (house.held(), margin.unpriced) == (approx(held), [])


@pytest.mark.parametrize("kind", ACTIONS)
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("official", [False, True])
def test_an_action_on_the_evening_of_an_expiry_restates_its_settlement(kind, late, official):
    terms, prices, _ = ACTIONS[kind]
    house = opened(XYZ=99 if official else 100)
    house.hold({osi("XYZ", 0, "C", 105): -3, osi("XYZ", 0, "P", 105): -2})
    if official:
        house.send("settlement", at(10, "16:05"), symbol="XYZ", date="2023-04-10", price=100)
    if late:
        house.close(10)
    house.send("corporate_action", at(10, "16:30"), symbol="XYZ", **terms)
    for symbol, price in prices.items():
        house.price(symbol, price, ts=at(10, "16:45"))
    assert house.margin().net_asset_value == approx(-1000)
    house.close(10)
    assert house.held() == approx({one["symbol"]: 200 * one["shares"] for one in terms["becomes"]})
    assert house.margin().net_asset_value + house.margin().settled == approx(-1000)


@pytest.mark.parametrize("price", [100, 10])
def test_a_settlement_stamped_after_a_split_may_be_in_either_shares(price):
    house = opened(XYZ=99)
    house.hold({osi("XYZ", 0, "C", 99.5): 1})
    house.send("split", at(10, "16:30"), symbol="XYZ", ratio=10)
    house.send("settlement", at(10, "16:45"), symbol="XYZ", date="2023-04-10", price=price)
    assert house.monitor.market.fixing("XYZ", date(2023, 4, 10), "pm") == 10
    house.close(10)
    assert house.held() == {"XYZ": 1000}


@pytest.mark.parametrize(("cash", "value"), [(120, 200 * 120 + 3 * 8000), (0, -10 * 10_000)])
def test_a_cash_merger_or_a_delisting_leaves_only_cash(cash, value):
    house = opened()
    house.hold({"XYZ": 200, PUT: -10, CALL: 3})
    house.send("corporate_action", MIDNIGHT, symbol="XYZ", becomes=[], cash=cash)
    house.price("OTHER", 1, ts=OPEN)
    margin = house.margin()
    assert (margin.net_asset_value, margin.risk_charge, margin.unpriced) == (value, 0, [])
    house.send("day_close", at(30, "17:00") + timedelta(days=10), date="2023-05-10")
    assert (house.held(), house.margin().settled) == ({}, value)


def test_cash_above_the_strike_makes_a_call_option_shares_and_cash():
    house = opened()
    house.hold({CALL: -10, osi("XYZ", 30, "P", 40): -10})
    terms = {"underlying": "BUY", "deliverable_shares": 25, "deliverable_cash": 5000}
    house.send("option_class", at(10, "15:02"), root="XYZ", **terms)
    house.price("BUY", 200)
    house.price(CALL, 60)
    margin = house.margin()
    assert (margin.net_asset_value, margin.unpriced) == (-10 * (25 * 200 + 5000 - 4000), [])
    assert margin.expected_shortfall == house.hold({"BUY": -250}, "B").expected_shortfall
    house.send("day_close", at(30, "17:00") + timedelta(days=10), date="2023-05-10")
    assert (house.held(), house.margin().net_asset_value) == ({"BUY": -250}, -60_000)


class TestSeveralDeliverables:
    def spun_off(self, ts=MIDNIGHT):
        house = opened()
        deliverables = shares(KID=25, XYZ=100)
        house.send("option_class", ts, root="XYZ", underlying="XYZ", deliverables=deliverables)
        return house

    @pytest.mark.parametrize("ts", [MIDNIGHT, at(10, "18:00"), at(11, "09:31:10")])
    @pytest.mark.parametrize("first", ["XYZ", "KID"])
    def test_the_option_keeps_its_value_whichever_share_trades_first(self, ts, first):
        house, plain = self.spun_off(ts), opened()
        plain.price("XYZ", 100, ts=OPEN)
        expected = plain.hold({PUT: -10}).net_asset_value
        house.hold({PUT: -10}, ts=at(10, "15:00"))
        for symbol in sorted(["XYZ", "KID"], key=lambda one: one != first):
            house.price(symbol, {"XYZ": 75, "KID": 100}[symbol], ts=OPEN)
            assert house.margin().net_asset_value == approx(expected, abs=0.1)

    def test_each_share_moves_by_its_own_returns_and_hedges_its_part(self):
        house, deep = self.spun_off(), osi("XYZ", 2, "C", 1)
        house.price("XYZ", 75, ts=OPEN)
        house.price("KID", 100)
        pnl = sum(
            value * np.expm1(SCENARIOS.returns(name))
            for name, value in {"XYZ": 7500, "KID": 2500}.items()
        )
        house.price(call := osi("XYZ", 30, "C", 1), iv=0.2)
        assert house.hold({call: 1}).expected_shortfall == approx(mean_of_worst(pnl, 20), rel=1e-3)
        hedged = house.hold({call: 1, "XYZ": -100, "KID": -25}, ts=at(11, "09:32"))
        assert hedged.expected_shortfall == approx(0, abs=0.5)
        house.hold({deep: 2}, ts=at(11, "09:33"))
        house.close(12)
        assert house.held() == {"XYZ": 200, "KID": 50}
        assert house.margin().net_asset_value == 2 * (10_000 - 100)

    def test_a_share_with_no_price_is_named(self):
        house = opened()
        house.send("option_class", root="XYZ1", underlying="XYZ", deliverables=shares(XYZ=100, Q=5))
        assert house.hold({(put := osi("XYZ1", 30, "P", 100)): -1}).unpriced == [put]
        assert "Q, which adjusted options deliver, has no recent price" in warnings(house)


class TestASplit:
    def after(self, *events, price=50):
        """Ten short puts on the morning after, and the same with no split at all."""
        house, plain = opened(), opened()
        for one in (house, plain):
            one.hold({PUT: -10})
        for kind, ts, fields in events:
            house.send(kind, ts, **fields)
        house.price("XYZ", price, ts=at(14, "09:31"))
        plain.price("XYZ", 100, ts=at(14, "09:31"))
        assert figures(house.margin()) == approx(figures(plain.margin()), abs=0.02)
        return house

    def split(self, ts, ratio=2, **fields):
        return "split", ts, {"symbol": "XYZ", "ratio": ratio, **fields}

    def tick(self, ts, price):
        return "price", ts, {"symbol": "XYZ", "price": price}

    def described(self, ts, root, count):
        return "option_class", ts, {"root": root, "underlying": "XYZ", "deliverable_shares": count}

    def test_restrikes_a_class_that_states_the_usual_shares(self):
        house = self.after(self.described(at(10, "15:00"), "XYZ", 100), self.split(MIDNIGHT))
        assert house.held() == {osi("XYZ", 30, "P", 50): -20}

    def test_may_come_after_its_first_prices(self):
        self.after(self.tick(OPEN, 50), self.split(MIDNIGHT))

    @pytest.mark.parametrize("days", [(11, 12), (12, 11), (11, 12, 13, 14)])
    def test_under_another_date_is_questioned_and_applied_once(self, days):
        house = self.after(self.tick(OPEN, 50), *(self.split(at(day, "00:00")) for day in days))
        assert "It is applied once" in warnings(house)

    def test_that_is_put_off_moves_to_the_day_on_which_the_price_falls(self):
        events = self.split(MIDNIGHT), self.tick(OPEN, 100), self.split(at(13, "00:00"))
        house = self.after(*events, self.tick(at(13, "09:31"), 50))
        assert figures(recovered(house).margin("A")) == figures(house.margin())

    @pytest.mark.parametrize(
        "second", [{}, {"action_id": "b"}, {"new_root": "XYZ2"}, {"ratio": 0.2}]
    )
    def test_in_reverse_can_be_repeated(self, second):
        second = {"ratio": 0.1} | second
        first = self.split(MIDNIGHT, 0.1, action_id="a", new_root="XYZ1")
        price = 1000 / second["ratio"]
        house = self.after(
            first, self.tick(OPEN, 1000), self.split(at(13, "00:00"), **second), price=price
        )
        contract = house.monitor.market.reference.contract
        units = [contract(osi(root, 30, "P", 100)).units for root in ("XYZ1", "XYZ2", "XYZ")]
        assert units == approx([10 * second["ratio"], 100 * second["ratio"], 100])

    @pytest.mark.parametrize("root", ["XYZ1", "XYZ"])
    @pytest.mark.parametrize("ts", [at(10, "18:00"), MIDNIGHT, at(11, "06:00")])
    def test_adjusts_once_a_class_that_is_described_too(self, root, ts):
        house = self.after(self.described(ts, root, 10), self.split(MIDNIGHT, 0.1), price=1000)
        assert house.held() == {osi(root, 30, "P", 100): -10}

    def test_adjusts_a_class_whose_old_terms_come_with_each_mornings_load(self):
        loads = [self.described(at(day, "06:00"), "XYZ1", 10) for day in (11, 12, 13, 14)]
        splits = self.split(MIDNIGHT, 0.1), self.split(at(13, "00:00"), 0.5)
        self.after(*splits, *loads, price=2000)

    def test_does_not_give_one_new_root_two_sets_of_terms(self):
        first, second = (self.split(at(day, "00:00"), 1 / day, new_root="XYZ1") for day in (11, 13))
        self.after(first, second, price=100 * 11 * 13)

    def test_that_the_price_does_not_show_is_warned_of(self):
        house = opened()
        house.hold({PUT: -10})
        house.send("split", MIDNIGHT, symbol="XYZ", ratio=2)
        house.price("XYZ", 101, ts=OPEN)
        assert "its price did not move with it" in warnings(house)

    def test_that_comes_after_the_book_is_final_is_warned_of_until_a_snapshot(self):
        house = opened()
        house.hold({PUT: -10, "BUY": 1})
        house.send("split", MIDNIGHT, symbol="BUY", ratio=2)
        for day in (10, 11, 12, 13):
            house.close(day)
        house.send("split", MIDNIGHT, symbol="XYZ", ratio=2)
        house.close(14)
        house.monitor = recovered(house)
        assert warnings(house).count("not restated") == 1
        house.hold({osi("XYZ", 30, "P", 50): -20}, ts=at(17, "08:00"))
        assert warnings(house) == ""

    def test_is_not_applied_again_to_the_prices_in_a_snapshot_of_version_1(self):
        house = opened()
        house.hold({PUT: -10, "XYZ": 100})
        house.send("split", MIDNIGHT, symbol="XYZ", ratio=2)
        house.price("OTHER", 1, ts=OPEN)
        state = house.monitor.market.state()
        old = MarketData.restore(msgspec.structs.replace(state, restatements=None, sent_quotes=[]))
        upgraded = House(SCENARIOS)
        upgraded.monitor = Monitor(house.monitor.config, SCENARIOS, old)
        upgraded.monitor.adopt(house.monitor.books["A"].state())
        for day in (11, 12):
            for one in (house, upgraded):
                one.close(day)
            assert figures(upgraded.margin()) == figures(house.margin())

    def test_leaves_an_earlier_exercise_its_own_terms(self):
        house = opened()
        house.send("option_class", root="XYZ1", underlying="XYZ", deliverable_shares=150)
        house.hold({(call := osi("XYZ1", 30, "C", 90)): 1})
        house.send(
            "exercise", at(10, "15:05"), exercise_id="1", account="A", symbol=call, quantity=1
        )
        house.send("split", MIDNIGHT, symbol="XYZ", ratio=2)
        house.price("XYZ", 50, ts=OPEN)
        assert (house.held(), house.margin().net_asset_value) == ({"XYZ": 300}, 15_000 - 9000)


def test_dividends_follow_a_new_ticker_and_a_special_one_counts_once():
    def value(dividends, *actions):
        house = opened()
        house.send("dividends", symbol="XYZ", dividends=dividends)
        house.price(put := osi("XYZ", 40, "P", 100), iv=0.3)
        for ts, terms in actions:
            house.send("corporate_action", ts, symbol="XYZ", **terms)
        house.hold({put: 1}, ts=at(10, "15:00"))
        house.price("OTHER", 1, ts=OPEN)
        return house.margin().net_asset_value

    ordinary, special = ({"ex_date": f"2023-04-{day}", "amount": day / 4} for day in (20, 24))
    assert value([ordinary]) > value([]) + 100
    assert value([ordinary], (MIDNIGHT, {"becomes": shares(NEW=1)})) == value([ordinary])
    paid = at(24, "00:00"), {"becomes": shares(XYZ=1), "cash": 6}
    assert value([ordinary, special], paid) == value([ordinary])


def test_the_usual_terms_with_a_late_stamp_do_not_undo_a_merger():
    house = opened()
    house.hold({CALL: 1})
    house.send("corporate_action", MIDNIGHT, symbol="XYZ", becomes=shares(BUY=0.25), cash=50)
    house.send("option_class", at(11, "06:00"), root="XYZ", underlying="XYZ", multiplier=100)
    house.price("BUY", 240, ts=OPEN)
    assert house.margin().net_asset_value == 25 * 240 + 5000 - 4000


def test_a_new_ticker_keeps_the_old_ones_scenarios_and_listing():
    house = opened(FUND=50)
    house.send("instrument", symbol="FUND", kind="etf", underlying="BUY", leverage=-2)
    before = house.hold({PUT: -10, "XYZ": 100, "FUND": 100})
    for second, (old, new) in enumerate([("XYZ", "ONE"), ("ONE", "TWO"), ("FUND", "THREE")], 1):
        ts = at(10, f"15:00:0{second}")
        house.send("corporate_action", ts, symbol=old, becomes=shares(**{new: 1}))
    house.price("OTHER", 1)
    assert house.held() == {osi("TWO", 30, "P", 100): -10, "TWO": 100, "THREE": 100}
    assert figures(house.margin()) == approx(figures(before), rel=0.01)


def test_cancelling_a_trade_takes_back_all_that_it_became():
    house = opened()
    trade = house.trade("XYZ", 100, 100)
    house.send("corporate_action", MIDNIGHT, symbol="XYZ", becomes=shares(XYZ=1, KID=1), cash=5)
    house.send("trade_cancel", OPEN, trade_id=trade, account="A")
    assert (house.held(), house.margin().net_asset_value) == ({}, 0)


def test_an_id_lets_an_action_be_corrected():
    house = opened()
    house.hold({"XYZ": 100})
    house.price("XYZ", 85, ts=OPEN)
    for ts, cash in [(MIDNIGHT, 10), (at(11, "10:00"), 15)]:
        terms = {"becomes": shares(XYZ=1), "cash": cash, "action_id": "d"}
        house.send("corporate_action", ts, symbol="XYZ", **terms)
    assert house.margin().net_asset_value == 10_000


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("corporate_action", {"becomes": shares(XYZ=1)}, "leaves XYZ as it is"),
        ("corporate_action", {"becomes": shares(XYZ=1) * 2}, "one symbol twice"),
        ("corporate_action", {"becomes": shares(SPX=1)}, "SPX is not one"),
        ("corporate_action", {"becomes": shares(XYZ=3)}, "already has a split of 2"),
        ("corporate_action", {"cash": 5}, "becomes"),
        ("option_class", {"deliverables": []}, "delivers nothing"),
        ("option_class", {"deliverables": shares(XYZ=1), "deliverable_shares": 2}, "disagree"),
    ],
)
def test_an_impossible_action_is_refused(kind, fields, cause):
    house = opened()
    house.send("split", symbol="XYZ", ratio=2)
    with pytest.raises(Unusable, match=cause):
        house.send(kind, symbol="XYZ", root="XYZ", underlying="XYZ", **fields)


def a_day_of_actions(rng):
    """Trades and prices of three stocks, and two actions on each at random times."""
    feed, actions = [], []
    for name in ("XYZ", "KID", "BUY"):
        price, moments = 100.0, sorted(rng.sample(range(5, 300), 2))
        kinds = rng.sample(["split", "dividend", "spin-off"], 2)
        if rng.random() < 0.4:
            kinds[1] = rng.choice(["renaming", "merger"])
        put = osi(name, 30, "P", 100)
        feed += [
            ("price", 0, {"symbol": name, "price": price}),
            ("price", 0, {"symbol": put, "price": 4}),
            ("trade", 1, {"symbol": put, "quantity": -10, "price": 4}),
        ]
        symbol, new = name, f"{name}N"
        for minute in range(2, 330):
            if minute in moments:
                kind, ratio = kinds[moments.index(minute)], rng.choice([2, 4, 1.5, 0.1])
                terms, price = {
                    "split": ({"becomes": shares(**{name: ratio})}, price / ratio),
                    "dividend": ({"becomes": shares(**{name: 1}), "cash": 3}, price - 3),
                    "spin-off": ({"becomes": shares(**{name: 1, f"{name}S": 0.5})}, price - 2),
                    "renaming": ({"becomes": shares(**{new: 1})}, price),
                    "merger": ({"becomes": shares(**{new: 2}), "cash": 1}, (price - 1) / 2),
                }[kind]
                actions.append(("corporate_action", minute, {"symbol": name, **terms}))
                symbol = new if kind in ("renaming", "merger") else name
                feed.append(("price", minute, {"symbol": symbol, "price": price}))
                if kind == "spin-off":
                    feed.append(("price", minute, {"symbol": f"{name}S", "price": 4}))
            elif rng.random() < 0.03:
                price *= rng.uniform(0.99, 1.01)
                quantity = rng.randint(1, 50)
                feed.append(("price", minute, {"symbol": symbol, "price": price}))
                feed.append(("trade", minute, {"symbol": symbol, "quantity": quantity, "price": 9}))
    for number, (kind, _, fields) in enumerate(feed):
        fields.update({"trade_id": str(number), "account": "A"} if kind == "trade" else {})
    return sorted(feed, key=lambda one: one[1]), actions


def played(events, rng):
    house = House(SCENARIOS).open()
    for kind, minute, fields in events:
        house.send(kind, at(10, "10:00") + timedelta(minutes=minute), **fields)
        if rng.random() < 0.1:
            house.margin()
        if rng.random() < 0.02:
            house.monitor = recovered(house)
    house.price("OTHER", 1, ts=at(10, "16:00"))
    before_the_close = figures(house.margin())
    house.close(10)
    return house.held(), [*before_the_close, house.margin().settled]


@pytest.mark.parametrize("seed", range(12))
def test_actions_shuffled_and_repeated_within_a_day_give_the_same_books(seed):
    rng = random.Random(seed)
    feed, actions = a_day_of_actions(rng)
    held, expected = played(sorted(actions + feed, key=lambda one: one[1]), rng)
    for _ in range(3):
        events = list(feed)
        for kind, minute, fields in actions:
            for later in [0, *rng.choices([0, 1, 20, 55], k=rng.randint(0, 3))]:
                events.insert(rng.randint(0, len(events)), (kind, minute + later, fields))
        shuffled, found = played(events, rng)
        assert shuffled == approx(held)
        assert found == approx(expected, rel=1e-6, abs=0.02)
