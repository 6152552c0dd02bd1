"""Prices one underlying and the series held on it, once for all the accounts that hold them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..market.implied_levels import QUIET_SECONDS
from ..market.market import MarketData
from ..market.volatility.fit import EARLIER_QUOTE, FAR_QUOTE, STUB_MID
from ..pricing.lattice import LATTICE_SIZE
from ..pricing.options import GREEK_LATTICES
from ..pricing.terms import Records
from ..products.option import Series
from .expiries import BUMPED, HORIZON, NOW, ExpiryTerms, expiry_terms
from .expiry_moves import ExpiryMoves, expiry_moves
from .factors import FactorCache
from .kernels.legs import CONTEXT, LEG, price_legs
from .kernels.repricing import lattice_count, reprice
from .thread_pool import ThreadPool
from .underlying import Priced, describe, price

_SHARED_LEGS = 4000  # fewer are priced sooner than a thread wakes
_DOUBTS = {
    EARLIER_QUOTE: "have a bad latest quote: the last good ones stand",
    STUB_MID: "are marked at the mid of a very wide quote, for want of any other",
    FAR_QUOTE: "are quoted far from their expiry's smile",
}


class Shock(NamedTuple):
    """What a what-if multiplies the market by."""

    price: float = 1.0
    volatility: float = 1.0


class UnderlyingPricer:
    """It keeps no note of being out of date: `Invalidation` says when to call `reprice_all`."""

    def __init__(self, symbol: str, market: MarketData, factors: FactorCache, shock: Shock) -> None:
        self.underlying = describe(symbol, market.reference, factors.scenarios)
        self.as_of = 0.0
        self.priced: Priced | None = None  # None leaves it and all its options unpriced
        self.expiries: ExpiryTerms | None = None  # None until it has a price and a series
        self.legs = np.zeros(0, LEG)
        self._market, self._factors, self._shock = market, factors, shock
        self._surface = market.open_surface(symbol)
        self.series: Records = self._surface.series  # row for row with `legs`
        self._held: set[int] = set()
        self._rows: Indices = np.zeros(0, np.int32)  # those held that have been priced
        self._new_rows: list[int] = []
        self._lattices = np.zeros((0, 0, 0))
        self._bases: Records = np.zeros(0, np.int64)  # what each row's volatility rests on
        self._newest_quote = math.nan
        self._expiry_moves: ExpiryMoves | None = None

    def moment(self) -> float:
        """Its last tick, or the last scheduled refresh if that is later."""
        period, market = self._factors.settings.refresh_seconds, self._market
        return max(market.last_news(self.underlying.symbol), market.clock // period * period)

    def warnings(self, rows: Indices) -> list[str]:
        """For an account that holds these series."""
        if self.priced is None:
            return []
        warnings = [*self.priced.moves.warnings, *self.priced.warnings]
        if self.expiries and len(rows):
            warnings += self._quote_warnings(rows, self.priced, self.expiries)
        if (
            self._surface.carry.has_own_forwards
            and self.expiries
            and self._expiry_moves
            and len(rows)
        ):
            warnings += self._expiry_moves.warnings
            if self.expiries.lacks_forward[self.series["expiry"][rows]].any():
                warnings.append(
                    "some VIX options have no future or quoted forward: the index is used"
                )
        return warnings

    def _quote_warnings(self, rows: Indices, priced: Priced, expiries: ExpiryTerms) -> list[str]:
        live = rows[expiries.moments[self.series["expiry"][rows]] > self.as_of]
        counts, symbol = np.bincount(self._bases[live]).tolist(), self.underlying.symbol
        warnings = [
            f"{count} series on {symbol} {_DOUBTS[basis]}"
            for basis, count in enumerate(counts)
            if count and basis in _DOUBTS
        ]
        age = self.as_of - self._newest_quote
        if len(live) and age > self._factors.settings.stale_seconds and not priced.stale:
            warnings.append(f"options on {symbol} have no recent quote: the last good ones stand")
        spot = self._market.spot(symbol)
        if len(live) and spot and self._newest_quote - spot.time > QUIET_SECONDS:
            warnings.append(f"options on {symbol} have newer quotes than {symbol} has a price")
        return warnings

    def hold(self, series: Series) -> int:
        """Returns the row that the series has in `legs` once it is priced."""
        row = self._surface.add(series)
        if row not in self._held:
            self._held.add(row)
            self._new_rows.append(row)
        return row

    def reprice_all(self, threads: ThreadPool) -> None:
        """Values the underlying and every series held, in the market as it is now."""
        self.as_of, self.expiries = self.moment(), None
        self.priced = price(
            self.underlying, self._market, self._factors, self.as_of, self._shock.price
        )
        self._take_new_rows()
        if len(self._rows):
            self.legs = np.zeros(0, LEG)
            self._price(self._rows, threads)

    def price_new_series(self, threads: ThreadPool) -> None:
        """Values the series first held since the last pricing, as of that pricing."""
        if self._new_rows:
            self._price(self._take_new_rows(), threads)

    def _take_new_rows(self) -> Indices:
        rows, self._new_rows = np.array(self._new_rows, np.int32), []
        if len(rows):
            self._rows = np.append(self._rows, rows)
        return rows

    def _price(self, rows: Indices, threads: ThreadPool) -> None:
        surface, priced = self._surface, self.priced
        surface.solve()
        if len(self.legs) < len(surface.listed):
            known, self.legs = self.legs, np.zeros(len(surface.listed) * 9 // 8 + 8, LEG)
            if len(known):
                self.legs[: len(known)] = known
        self.series = surface.series
        if priced is None:
            return
        if self._shock.volatility != 1:
            self.series = self.series.copy()
            self.series["volatility"] *= self._shock.volatility
        if self.expiries is None or len(self.expiries) < len(surface.expiries):
            self.expiries = expiry_terms(surface, self._market, self.as_of, self._factors.settings)
        expiries, moves, context = self.expiries, priced.moves, self._context(priced)
        own = self._expiry_moves = expiry_moves(
            self.underlying, priced, expiries.moments, self.as_of, self._factors, self._expiry_moves
        )
        # Asked for here, on one thread, so that accounts on several find them made.
        ladder, ranges = moves.ladder, moves.ranges
        narrowest = ladder.narrowest if ladder else np.full(moves.pivot_count + 1, math.inf)
        if len(self._lattices) < len(surface.listed):
            # Kept from tick to tick. Only the pages of those that get solved take up memory.
            size = LATTICE_SIZE if len(expiries.dividends) else 0
            count = lattice_count(ranges) if size else GREEK_LATTICES
            self._lattices = np.zeros((len(self.legs), count, size))
        self.legs["borrowed"][rows] = surface.borrowed(rows)
        self._bases, self._newest_quote = surface.bases(), surface.newest_quote()

        def price_part(part: Indices) -> None:
            price_legs(
                self.legs, part, self.series, expiries.terms, expiries.fixings, own.rows, context,
                narrowest, expiries.boundaries[NOW], expiries.boundaries[BUMPED],
                expiries.dividends, self._lattices,
            )  # fmt: skip

        threads.map(price_part, np.array_split(rows, 8) if len(rows) >= _SHARED_LEGS else [rows])

    def _context(self, priced: Priced) -> Records:
        settings, underlying = self._factors.settings, self.underlying
        moves_all = settings.move_excluded_volatilities
        moves_vanillas = moves_all or underlying.product.volatility_moves(underlying.instrument)
        context = (
            priced.spot, priced.swing, priced.normal_point, settings.pivot_tenor_days,
            settings.pivot_deltas, priced.moves.pivot_count, moves_vanillas, moves_all,
            settings.nearest_pivot, priced.moves.short_pivots_assumed,
        )  # fmt: skip
        return np.array([context], CONTEXT)

    def add_curved_pnl(
        self, sums: Floats, rows: Indices, quantities: Floats, routes: int, *, on_ladder: bool
    ) -> None:
        """Adds the curved part of some positions to `sums`, at the ladder's nodes or at all."""
        priced, expiries, own = self.priced, self.expiries, self._expiry_moves
        assert priced and expiries and own, "without a price no leg is curved"
        moves = priced.moves
        nodes = moves.ladder if on_ladder and moves.ladder else moves
        final = priced.change.astype(np.float32) if priced.expires_early else moves.spots[0]
        reprice(
            sums, rows, quantities, routes, self.legs, self.series, expiries.terms[HORIZON],
            priced.spot, priced.swing, nodes.spots, own.spots, own.deviations, final,
            nodes.volatilities, moves.ranges, expiries.boundaries[HORIZON], expiries.dividends,
            self._lattices,
        )  # fmt: skip
