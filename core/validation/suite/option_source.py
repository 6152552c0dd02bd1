"""The option strategies, struck at one close's prices and valued at a later one's."""

from collections import defaultdict
from datetime import date, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from ....schemas.prices import Price, Rates
from ....schemas.symbols import OptionSymbol
from ...calendar import add_business_days
from ...pricing.curve import Curve
from ...products.known_symbols import INDEX_OPTION_ROOTS
from ..past_market import PastMarket, close_of
from .option_prices import ExpiryPrices, OptionPrices
from .sources import StrategyName, Struck, StruckDay
from .strategies import EXPIRING, OPTION_STRATEGIES, OptionLeg, OptionStrategy

LEG_NOTIONAL = 10_000_000.0  # dollars of the underlying, in a leg whose quantity is 1
_MULTIPLIER = 100
_DELTA_REACH = 0.1  # a strike stands for the deltas this near its own
_FIRST_OSI_DAY = date(2000, 1, 1)
_WEEKS_SEARCHED = 28 * 53  # the calendar repeats itself every 28 years


class _Picked(NamedTuple):
    """The series that a leg comes to."""

    expiry: date
    strike: float
    is_call: bool


class OptionSource:
    def __init__(self, prices: OptionPrices, past: PastMarket) -> None:
        self.name = f"{prices.underlying} {prices.kind}"
        self.strategies = [StrategyName(one.family, one.name) for one in OPTION_STRATEGIES]
        self._prices, self._past = prices, past
        self._unpriced = 0
        self._is_redated = False

    def covers(self, day: date) -> bool:
        return self._prices.spot(day) is not None

    def strike(self, closes: list[date]) -> StruckDay:
        day = _OptionDay(self._prices, self._past, closes)
        struck = StruckDay(closes[0] + day.shift)
        for name, strategy in zip(self.strategies, OPTION_STRATEGIES, strict=True):
            if (contracts := day.contracts(strategy)) is None:
                continue
            if (held := day.held(contracts, is_hedged=strategy.is_hedged)) is None:
                self._unpriced += 1
            else:
                struck.strategies[name] = held
        struck.events += day.events()
        self._is_redated |= bool(day.shift)
        return struck

    def notes(self) -> list[str]:
        notes = self._prices.notes()
        if self._unpriced:
            notes.append(
                "strategies left out for a day because a leg had no price two closes later: "
                f"{self._unpriced:,}"
            )
        if self._is_redated:
            notes.append(
                "an OSI symbol cannot expire before 2000, so each earlier day was margined under "
                "a later date that has the same weekends and holidays within the horizon"
            )
        return notes


class _OptionDay:
    def __init__(self, prices: OptionPrices, past: PastMarket, closes: list[date]) -> None:
        self._prices, self._closes = prices, closes
        self._today, self._end = closes[0], closes[-1]
        spot, end_spot = prices.spot(self._today), prices.spot(self._end)
        assert spot is not None and end_spot is not None, "only days with prices are struck"
        self._spot, self._end_spot = spot, end_spot
        self.shift = _shift_into_osi_years(closes)
        self._root = _root_of(prices.underlying)
        self._curves = {day: Curve(past.rates(day)) for day in (self._today, self._end)}
        self._expiries: dict[tuple[date, date], ExpiryPrices] = {}
        self._picked: dict[OptionLeg, _Picked | None] = {}

    def contracts(self, strategy: OptionStrategy) -> dict[_Picked, float] | None:
        """None if the day lists no series for a leg, or the same series for two."""
        contracts: dict[_Picked, float] = {}
        for leg in strategy.legs:
            unit = OptionLeg(1, leg.days, leg.is_call, leg.delta, leg.offset)
            if unit not in self._picked:
                self._picked[unit] = self._pick(unit)
            if (series := self._picked[unit]) is None or series in contracts:
                return None
            contracts[series] = leg.quantity * LEG_NOTIONAL / (_MULTIPLIER * self._spot)
        if len({one.expiry for one in contracts}) < len({leg.days for leg in strategy.legs}):
            return None
        if strategy.is_vega_neutral:
            vegas = [size * self._greeks(one)[1] for one, size in contracts.items()]
            ratio = sum(v for v in vegas if v > 0) / -sum(v for v in vegas if v < 0)
            contracts = {one: size * (ratio if size < 0 else 1) for one, size in contracts.items()}
        return contracts

    def held(self, contracts: dict[_Picked, float], *, is_hedged: bool) -> Struck | None:
        """None if a leg has no price at the end."""
        loss = value = 0.0
        for series, size in contracts.items():
            before, after = self._value(series, self._today), self._value(series, self._end)
            if before is None or after is None:
                return None
            loss += size * _MULTIPLIER * (before - after)
            value += size * _MULTIPLIER * before
        quantities = {self._symbol(series): size for series, size in contracts.items()}
        if is_hedged:
            delta = sum(size * self._greeks(one)[0] for one, size in contracts.items())
            quantities[self._prices.underlying] = shares = -delta * _MULTIPLIER
            loss += shares * (self._spot - self._end_spot)
            value += shares * self._spot
        return Struck(quantities, loss, value)

    def events(self) -> list[Price | Rates]:
        """The spot, the legs' quotes, and the calls and puts that give each expiry's forward."""
        wanted: dict[date, set[tuple[float, bool]]] = defaultdict(set)
        for series in filter(None, self._picked.values()):
            wanted[series.expiry].add((series.strike, series.is_call))
        ts = close_of(self._today + self.shift)
        events: list[Price | Rates] = [
            Price(ts=ts, symbol=self._prices.underlying, price=self._spot)
        ]
        if rates := self._curves[self._today].rates:
            events.append(replace(rates, ts=ts))
        for expiry, legs in wanted.items():
            prices = self._of_expiry(self._today, expiry)
            pairs = {(strike, side) for strike in prices.parity_strikes() for side in (True, False)}
            for strike, is_call in sorted(legs | pairs):
                if quote := prices.quote(strike, is_call):
                    symbol = self._symbol(_Picked(expiry, strike, is_call))
                    events.append(Price(ts=ts, symbol=symbol, bid=quote[0], ask=quote[1]))
        return events

    def _pick(self, leg: OptionLeg) -> _Picked | None:
        bounds = (self._end + timedelta(days=1), date.max)
        if leg.days == EXPIRING:
            bounds = (self._closes[1], self._end)
        expiry = self._prices.expiry_near(self._today, leg.days, *bounds)
        if expiry is None or not (prices := self._of_expiry(self._today, expiry)).strikes.size:
            return None
        wanted = leg.delta / 100 if leg.is_call else 1 - leg.delta / 100
        strike, delta = prices.strike_at(wanted)
        if abs(delta - wanted) > _DELTA_REACH:
            return None
        (strike,) = prices.strikes_near(strike + leg.offset * prices.forward, 1)
        return _Picked(expiry, strike, leg.is_call)

    def _of_expiry(self, day: date, expiry: date) -> ExpiryPrices:
        if (day, expiry) not in self._expiries:
            self._expiries[day, expiry] = self._prices.of_expiry(day, expiry, self._curves[day])
        return self._expiries[day, expiry]

    def _greeks(self, series: _Picked) -> tuple[float, float]:
        prices = self._of_expiry(self._today, series.expiry)
        delta, vega = prices.delta_and_vega(series.strike, series.is_call)
        return delta * prices.forward / self._spot, vega

    def _value(self, series: _Picked, day: date) -> float | None:
        if series.expiry > day:
            quote = self._of_expiry(day, series.expiry).quote(series.strike, series.is_call)
            return None if quote is None else sum(quote) / 2
        if (price := self._prices.settlement(series.expiry)) is None:
            return None
        return max(price - series.strike if series.is_call else series.strike - price, 0.0)

    def _symbol(self, series: _Picked) -> str:
        expiry = series.expiry + self.shift
        return str(OptionSymbol(self._root, expiry, series.is_call, series.strike))


def _root_of(underlying: str) -> str:
    """For an index, a class that settles at the close."""
    roots = (root for root, terms in INDEX_OPTION_ROOTS.items() if terms == (underlying, "pm"))
    return next(roots, underlying)


def _shift_into_osi_years(closes: list[date]) -> timedelta:
    """Whole weeks that take `closes` to 2000 or later, where they follow one another too."""
    if closes[0] >= _FIRST_OSI_DAY:
        return timedelta(0)
    least = (_FIRST_OSI_DAY - closes[0]).days // 7 + 1
    shifts = (timedelta(weeks=least + more) for more in range(_WEEKS_SEARCHED))
    matching = (
        shift
        for shift in shifts
        if all(
            add_business_days(closes[0] + shift - timedelta(days=1), count) == day + shift
            for count, day in enumerate(closes, 1)
        )
    )
    return next(matching, timedelta(weeks=least))
