"""One account's STANS charge, kept up to date one sub-portfolio at a time."""

import heapq
from collections import defaultdict

import numpy as np

from ....schemas.config import Config
from ...arrays import Floats, Indices
from ...engine.exposure import Exposure
from ...engine.factors import FactorCache
from ...engine.kernels import totals as t
from ...engine.portfolio import Portfolio
from ...engine.pricer import UnderlyingPricer
from ...engine.tails import Simulated, expected_shortfall, simulated_tail
from ...products.risk_factor import NamedFactor
from ..method import Charge, MarginMethod
from .addons import concentration_addon, dependence_addon
from .kernels import EXTRA_TOTALS, MINIMUM_COST, bucket_knots, sum_vega_buckets
from .liquidation import Costs, liquidation_cost, sub_portfolio_costs
from .liquidity import sub_portfolio, unknown_class_warning


class Stans(MarginMethod):
    extra_totals = EXTRA_TOTALS

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._buckets = bucket_knots(config.liquidation, nearest=config.margin.nearest_pivot)
        # These three are by sub-portfolio.
        self._exposures: dict[str, dict[str, Exposure]] = defaultdict(dict)
        self._costs: dict[str, Costs] = {}
        self._single_name_shortfalls: dict[str, float] = {}
        self._warnings: dict[str, str] = {}  # by underlying
        # The single stocks' P&L: with each sorted by its own return, and with each shuffled.
        self._recorrelated: Floats | None = None

    def sum_options(
        self, extra: Floats, pricer: UnderlyingPricer, rows: Indices, sizes: Floats
    ) -> None:
        minimum = self.config.liquidation.minimum_per_contract
        sum_vega_buckets(extra, rows, sizes, pricer.legs, self._buckets, minimum)

    def add(self, exposure: Exposure, sign: float) -> None:
        if exposure.moves and _is_stressed(exposure):
            if self._recorrelated is None:
                self._recorrelated = np.zeros((2, exposure.moves.size))
            exposure.add_pnl_to(self._recorrelated[0], sign, exposure.moves.ranked)
            exposure.add_pnl_to(self._recorrelated[1], sign, exposure.moves.independent)

    def clear(self) -> None:
        self._recorrelated = None

    def charge(self, portfolio: Portfolio[MarginMethod], simulated: Simulated) -> Charge:
        for name in dict.fromkeys(map(self._file, portfolio.revalued)):
            self._measure(name, portfolio)
        settings, count = self.config.margin, len(portfolio.simulated_pnl)
        pnl, offsetting, for_alone = portfolio.offsetting_pnl[:count], simulated, 0.0
        if portfolio.alone is not None:
            # A name that is margined alone has the add-on that it would have in its own account.
            offsetting = simulated_tail(pnl, settings)
            alone = simulated_tail(portfolio.alone.ranked[:count], settings)
            for_alone = dependence_addon(alone, [], settings)
        shortfalls = self._single_name_shortfalls
        largest = heapq.nlargest(
            settings.concentrated_names, zip(shortfalls.values(), shortfalls, strict=True)
        )
        largest_names = [self._single_name_pnl(name)[:count] for _, name in largest]
        minimum = float(portfolio.totals[t.WIDTH + MINIMUM_COST])
        return Charge(
            simulated.expected_shortfall,
            for_alone + dependence_addon(offsetting, self._recorrelate(portfolio), settings),
            for_alone + concentration_addon(offsetting, pnl, largest_names, settings),
            *liquidation_cost(list(self._costs.values()), minimum, self.config.liquidation),
            warnings=list(self._warnings.values()),
        )

    def _file(self, exposure: Exposure) -> str:
        """Puts an exposure in its sub-portfolio, and returns that."""
        underlying, name = exposure.underlying, sub_portfolio(exposure.underlying)
        self._exposures[name][underlying.symbol] = exposure
        if warning := unknown_class_warning(underlying, self.config.liquidation):
            self._warnings[underlying.symbol] = warning
            if exposure.is_empty:
                del self._warnings[underlying.symbol]
        return name

    def _measure(self, name: str, portfolio: Portfolio[MarginMethod]) -> None:
        if self.config.liquidation.enabled:
            self._costs[name] = sub_portfolio_costs(self._exposures[name], self.config.liquidation)
        stocks = self._single_names(name)
        if len(stocks) == 1:
            self._single_name_shortfalls[name] = stocks[0].shortfall()
        elif stocks:
            pnl = self._single_name_pnl(name)[: len(portfolio.simulated_pnl)]
            self._single_name_shortfalls[name] = expected_shortfall(
                pnl, portfolio.pricers.tail_size
            )
        else:
            self._single_name_shortfalls.pop(name, None)

    def _single_names(self, name: str) -> list[Exposure]:
        return [
            exposure
            for exposure in self._exposures[name].values()
            if _is_stressed(exposure) and not exposure.is_empty
        ]

    def _single_name_pnl(self, name: str) -> Floats:
        first, *others = (exposure.pnl() for exposure in self._single_names(name))
        return sum(others, first)

    def _recorrelate(self, portfolio: Portfolio[MarginMethod]) -> list[Floats]:
        """The P&L under perfect and zero correlation. Only single stocks are stressed."""
        if not self._single_name_shortfalls or self._recorrelated is None:
            return []
        rest, count = portfolio.pnl_without_single_names, len(portfolio.simulated_pnl)
        ranked, shuffled = self._recorrelated
        perfect = _ranked_as_the_market(ranked, portfolio.pricers.factors)
        return [rest[:count] + perfect[:count], rest[:count] + shuffled[:count]]


def _is_stressed(exposure: Exposure) -> bool:
    moves = exposure.moves
    return moves is not None and exposure.underlying.is_single_name and not moves.family.is_alone


def _ranked_as_the_market(ranked: Floats, factors: FactorCache) -> Floats:
    """Under perfect correlation, every stock takes the market's rank in each scenario."""
    market = factors.scenarios.market
    return ranked if market is None else ranked.take(factors.load(NamedFactor(market)).historical)
