"""A past day's closes, as the events that the monitor would have been sent."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ...schemas.prices import Price, Rates
from ...schemas.reference import Instrument
from ..calendar import session_moment
from ..history import CurveHistory, FuturesHistory
from ..market.reference import Reference
from ..pricing.formulas import BACHELIER
from ..products.known_symbols import MINI_INDICES
from ..products.option import Series
from ..scenarios.history.calibration_data import CalibrationData
from ..scenarios.history.daily_moves import count_until
from ..scenarios.history.treasury import zero_yields
from .past_futures import PastFutures
from .past_volatility import PastVolatility, VolatilitySource


def close_of(day: date) -> datetime:
    return datetime.fromtimestamp(session_moment(day, "pm"), UTC)


class PastMarket:
    def __init__(
        self,
        sources: CalibrationData,
        curve: CurveHistory | None,
        settings: ScenarioSettings,
        market: str,
        futures: Sequence[FuturesHistory] = (),
    ) -> None:
        self.futures = PastFutures(futures)
        self.volatility = PastVolatility(sources, settings, market)
        self._histories = sources.histories
        self._curve = curve
        self._zeros = np.zeros((0, 0)) if curve is None else zero_yields(curve)

    def close(self, symbol: str, day: date, reference: Reference) -> float | None:
        """None on a day that its history lacks. A future with no history is at its underlying's."""
        history, listed = self._histories.get(symbol), reference.instrument(symbol)
        if history is not None:
            known = count_until(history.dates, day)
            traded = known and history.dates[known - 1].item() == day
            return float(history.closes[known - 1]) if traded else None
        if (contracts := self.futures.of(listed)) and listed.expiry:
            return contracts.price(listed.expiry, day)
        parent, fraction = MINI_INDICES.get(symbol, (None, 1.0))
        if listed.kind == "future":
            parent = next(iter(reference.lineage(symbol)[1:]), None)
        if parent is None:
            raise Unusable(f"the book needs the price of {symbol}, and no history of it was given")
        close = self.close(parent, day, reference)
        return None if close is None else fraction * close

    def can_price(self, symbol: str, day: date, reference: Reference) -> bool:
        if not self._is_off_the_curve(symbol, reference):
            return self.close(symbol, day, reference) is not None
        if self._curve is None:
            raise Unusable(f"Treasury {symbol} is priced from the curve: give --rates")
        return np.datetime64(day) in self._curve.dates

    def prices(
        self, underlyings: Iterable[str], day: date, reference: Reference
    ) -> list[Instrument | Price | Rates]:
        ts = close_of(day)
        events: list[Instrument | Price | Rates] = [rates] if (rates := self.rates(day)) else []
        for symbol in underlyings:
            if self._is_off_the_curve(symbol, reference):
                continue
            close = self.close(symbol, day, reference)
            if close is None:
                continue
            listed = reference.instrument(symbol)
            if close <= 0 and listed.kind == "future" and not listed.negative_prices:
                events.append(replace(listed, ts=ts, negative_prices=True))
            events.append(Price(ts=ts, symbol=symbol, price=close))
        return events

    def quotes(
        self,
        options: Iterable[Series],
        sources: Mapping[str, VolatilitySource],
        day: date,
        reference: Reference,
    ) -> list[Price]:
        """An implied volatility for each series that has not expired."""
        pivots = {underlying: source.pivots(day) for underlying, source in sources.items()}
        ts, quotes = close_of(day), []
        for series in options:
            spot = self.close(series.underlying, day, reference)
            assert spot is not None, "only accounts that can be priced are quoted"
            if series.model == BACHELIER or spot <= 0:
                raise Unusable(f"{series.symbol}: options on negative prices cannot be backtested")
            if series.expiry > day:
                days_left = (series.expiry - day).days
                surface = pivots[series.underlying]
                iv = self.volatility.of_series(surface, days_left, series.strike / spot)
                quotes.append(Price(ts=ts, symbol=series.symbol, iv=iv))
        return quotes

    def _is_off_the_curve(self, symbol: str, reference: Reference) -> bool:
        return symbol not in self._histories and reference.product(symbol).is_valued_off_the_curve

    def rates(self, day: date) -> Rates | None:
        if self._curve is None or not (known := count_until(self._curve.dates, day)):
            return None
        zeros = zip(self._curve.tenors, self._zeros[known - 1], strict=True)
        rates = {f"{years:.4f}y": float(zero) for years, zero in zeros if np.isfinite(zero)}
        return Rates(ts=close_of(day), zero_rates=rates) if rates else None
