"""One underlying and the series held on it, valued as of its last tick."""

import math
from datetime import date

import numpy as np

from ...schemas.config import Config
from ...schemas.config.liquidation import DEFAULT_CLASSES
from ...schemas.fields import Session
from ..arrays import Floats, Indices
from ..calendar import YEAR, horizon, new_york_date, session_moment
from ..market.market import Market
from ..pricing.lattice import LATTICE_SIZE
from ..pricing.options import GREEK_LATTICES
from ..pricing.terms import RATE_BUMP, TERMS, attach_boundaries
from ..pricing.treasury import cash_flows
from ..products.option import Series, multiplier_of
from .cores import Cores
from .factors import Factors
from .legs import CONTEXT, LEG, UNFIXED, price_legs
from .moves import Moves
from .repricing import lattice_count, reprice
from .tails import tail_size

_SHARED_LEGS = 4000  # fewer are priced sooner than a thread wakes


class Valuation:
    """`version` rises with each revaluation. Within a version, legs are only ever added."""

    def __init__(
        self,
        symbol: str,
        market: Market,
        factors: Factors,
        config: Config,
        shock: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        """`shock` multiplies the price and the volatilities, for a what-if."""
        self.symbol, self.config = symbol, config
        self.instrument = market.reference.instrument(symbol)
        self.multiplier = multiplier_of(self.instrument)
        self.lineage = market.reference.lineage(symbol)
        self.single_name = market.reference.is_single_name(symbol)
        self.surface = market.surface(symbol)
        self.tail_size = tail_size(factors.scenarios.count, config.margin.stress_confidence)
        self.version = 0
        self.outdated = True
        self.as_of = 0.0
        self.spot: float | None = None  # None if it has no price, which leaves it all unpriced
        self.swing = 0.0  # in a scenario the price is spot + swing × change
        self.live = True  # false for a future that has expired or a Treasury that has matured
        self.mark: float | None = None  # where a future's variation starts
        self.accrued = self.duration = 0.0  # of a Treasury
        self.stale = False
        self.legs = np.zeros(0, LEG)
        self._market, self._factors, self._shock = market, factors, shock
        self._moves: Moves | None = None
        self._moves_warning: str | None = None
        self._bond_key: object = None
        self._held: dict[int, None] = {}
        self._rows: Indices = np.zeros(0, np.int32)  # those of `_held` that are priced
        self._expiries = 0
        self._lattices = np.zeros((0, 0, 0))

    @property
    def moves(self) -> Moves:
        assert self._moves is not None, "an underlying with a price has its moves"
        return self._moves

    @property
    def held_count(self) -> int:
        return len(self._held)

    def hold(self, series: Series) -> int:
        """The row of a series in `legs`, from the next refresh."""
        row = self.surface.row(series)
        self._held[row] = None
        return row

    def warnings(self, rows: Indices) -> list[str]:
        """For an account that holds these series."""
        warnings = [self._moves_warning] if self._moves_warning else []
        listed = self.instrument.liquidity_class
        if (
            listed
            and listed not in DEFAULT_CLASSES
            and listed not in self.config.liquidation.classes
        ):
            warnings.append(
                f"{self.symbol}: there is no liquidity class {listed!r}; its default is used"
            )
        on_vix = self.surface.carry.has_own_forwards and len(rows) and self.spot is not None
        if on_vix and self._without_parity[self.series["expiry"][rows]].any():
            warnings.append("some VIX options have no future or quoted forward: the index is used")
        return warnings

    def moment(self) -> float:
        """Its last tick, or the last scheduled refresh if that is later."""
        period = self.config.margin.refresh_seconds
        return max(self._market.last_news(self.symbol), self._market.clock // period * period)

    def refresh(self, cores: Cores) -> None:
        if self.outdated:
            self.outdated = False
            self.version += 1
            self._value_underlying()
            self._expiries, fresh = 0, 0
        else:
            fresh = len(self._rows)
        if len(self._rows) < len(self._held):
            added = _last(self._held, len(self._held) - len(self._rows))
            self._rows = np.append(self._rows, np.array(added, np.int32))
        if fresh < len(self._rows):
            self._price(self._rows[fresh:], cores, afresh=fresh == 0)

    def _value_underlying(self) -> None:
        market, instrument, settings = self._market, self.instrument, self.config.margin
        self.as_of, tick = self.moment(), market.spot(self.symbol)
        self.spot, self.live = tick.price if tick else None, True
        if instrument.kind == "treasury":
            self._value_treasury(new_york_date(self.as_of))
        elif self._moves is None and tick:
            self._moves, self._moves_warning = self._factors.follow(self.lineage)
        if instrument.kind == "future":
            self.mark = market.mark(self.symbol)
            expiry = instrument.expiry
            expired = expiry and self.as_of >= session_moment(expiry, instrument.settlement)
            if expiry and expired and tick and self._is_fixed(expiry, instrument.settlement):
                self.spot = market.fixing(self.symbol, expiry, instrument.settlement)
                self.live = False
        self.stale = bool(tick and self.live and self.as_of - tick.time > settings.stale_seconds)
        if self.spot is None:
            return
        self.spot *= self._shock[0]
        if self.moves.absolute:
            self.swing = 1.0
        elif instrument.negative_prices:
            self.swing = max(abs(self.spot), settings.price_move_floor)
        else:
            self.swing = self.spot

    def _is_fixed(self, expiry: date, session: Session) -> bool:
        """The clock alone fixes nothing: a silent feed or a misdated event must not end a risk."""
        tick, moment = self._market.spot(self.symbol), session_moment(expiry, session)
        ticked = tick is not None and tick.time >= moment - self.config.margin.stale_seconds
        return ticked or self._market.is_settled(self.symbol, expiry, session)

    def _value_treasury(self, today: date) -> None:
        """At its quoted clean price, or else off the curve. Its spot is the clean price."""
        curve, bond = self._market.curve, self.instrument
        assert bond.maturity is not None, "the message requires it"
        self.live = today < bond.maturity
        if self.live and self.spot is None and curve.rates is None:
            return
        years, values, self.accrued = np.zeros(1), np.ones(1), 0.0
        spread = 0.0
        if self.live:
            flows = cash_flows(bond.coupon, bond.maturity, today)
            years, zeros, self.accrued = flows.years, curve.zero(flows.years), flows.accrued
            if self.spot is None:
                self.spot = float(flows.present_values(zeros).sum()) - flows.accrued
            else:
                # Rounded, so that a tick seldom changes the weights behind its scenarios.
                spread = round(flows.spread(zeros, self.spot + flows.accrued), 4)
            values = flows.present_values(zeros + spread)
        else:
            self.spot = 100 + 50 * bond.coupon
        self.duration = float(values @ years / values.sum())
        if self._bond_key != (key := (today, curve, spread)):
            self._bond_key = key
            self._moves, self._moves_warning = self._factors.treasury(self.symbol, years, values)

    def _price(self, rows: Indices, cores: Cores, *, afresh: bool) -> None:
        surface = self.surface
        if afresh or len(self.legs) < len(surface.listed):
            legs = np.zeros(len(surface.listed) * 9 // 8 + 8, LEG)
            if not afresh:
                legs[: len(self.legs)] = self.legs
            self.legs = legs
        surface.solve()
        self.series = surface.series
        if self.spot is None:
            return
        if self._shock[1] != 1:
            self.series = self.series.copy()
            self.series["volatility"] *= self._shock[1]
        if self._expiries < len(surface.expiries):
            self._lay_out_expiries(self.spot)
        if len(self._lattices) < len(surface.listed):
            # Kept from tick to tick. Only the pages of those that get solved take up memory.
            size = LATTICE_SIZE if len(self.dividends) else 0
            count = lattice_count(self.moves.ranges) if size else GREEK_LATTICES
            self._lattices = np.zeros((len(self.legs), count, size))
        self.legs["borrowed"][rows] = surface.borrowed(rows)

        def price(part: Indices) -> None:
            price_legs(
                self.legs, part, self.series, self.terms, self._fixings, self._context,
                self._narrowest, self.tables, self._bumped_tables, self.dividends, self._lattices,
            )  # fmt: skip

        cores.map(price, np.array_split(rows, 8) if len(rows) >= _SHARED_LEGS else [rows])

    def _lay_out_expiries(self, spot: float) -> None:
        expiries, carry = self.surface.expiries, self.surface.carry
        self._expiries, self.dividends = len(expiries), carry.dividends
        moments, american, parity = np.array(
            [(expiry.expires, expiry.american, expiry.parity) for expiry in expiries]
        ).T
        self.terms = terms = np.empty((3, len(expiries)), TERMS)
        terms[:] = carry.terms(self.as_of, moments, american, parity)
        later = horizon(self.as_of, self.config.margin.horizon_days)
        terms["start"][2] = later / YEAR
        terms["years"][2] = np.maximum(moments - later, 0) / YEAR
        self.tables = attach_boundaries(terms[0])
        self._bumped_tables = attach_boundaries(terms[1], RATE_BUMP)
        self._horizon_tables = attach_boundaries(terms[2])
        self._fixings = np.full(len(expiries), np.nan)
        for row in np.flatnonzero(moments <= self.as_of).tolist():
            series = self.surface.listed[expiries[row].rows[0]]
            fixing = self._market.fixing(self.symbol, series.expiry, series.session)
            if fixing is not None:
                fixed = self._is_fixed(series.expiry, series.session)
                self._fixings[row] = fixing if fixed else UNFIXED
        self._without_parity = np.isnan(parity) & (moments > self.as_of)

        margin, liquidation, moves = self.config.margin, self.config.liquidation, self.moves
        excluded = self.instrument.energy or self.instrument.kind == "treasury"
        self.normal_point = max(abs(spot), margin.price_move_floor)
        context = (
            spot, self.swing, self.normal_point, margin.pivot_tenor_days, margin.pivot_deltas,
            liquidation.tenor_edges, liquidation.delta_edges, moves.pivot_count,
            margin.move_excluded_volatilities or not excluded, margin.move_excluded_volatilities,
        )  # fmt: skip
        self._context = np.array([context], CONTEXT)
        # Made here, on one thread, before accounts on several ask for it.
        ladder, self._ranges = moves.ladder, moves.ranges
        self._narrowest = ladder.narrowest if ladder else np.full(moves.pivot_count + 1, math.inf)

    def reprice(
        self, totals: Floats, rows: Indices, quantities: Floats, routes: int, *, on_ladder: bool
    ) -> None:
        """Adds the curved part of some positions to `totals`, at the ladder's nodes or at all."""
        assert self.spot is not None, "without a price no leg is curved"
        moves = self.moves
        nodes = moves.ladder if on_ladder and moves.ladder else moves
        reprice(
            totals, rows, quantities, routes, self.legs, self.series, self.terms[2], self.spot,
            self.swing, nodes.spots, nodes.volatilities, self._ranges, self._horizon_tables,
            self.dividends, self._lattices,
        )  # fmt: skip


def _last(items: dict[int, None], count: int) -> list[int]:
    newest_first = reversed(items)
    return [next(newest_first) for _ in range(count)][::-1]
