"""One account's STANS charge, kept up to date one sub-portfolio at a time."""

import heapq
from collections import defaultdict

import numpy as np

from ....schemas.config import Config
from ...arrays import Floats, Indices
from ...engine.exposure import SORTED, Exposure
from ...engine.factors import FactorCache
from ...engine.kernels import totals as t
from ...engine.portfolio import Portfolio
from ...engine.pricer import UnderlyingPricer
from ...engine.tails import expected_shortfall
from ...products.risk_factor import NamedFactor
from ..method import Charge, MarginMethod, Simulated
from .addons import concentration_addon, dependence_addon
from .kernels import EXTRA_TOTALS, MINIMUM_COST, sum_vega_buckets
from .liquidation import Costs, liquidation_cost, sub_portfolio_costs
from .liquidity import sub_portfolio, unknown_class_warning


class Stans(MarginMethod):
    extra_totals = EXTRA_TOTALS

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._edges = np.array(
            [config.liquidation.tenor_edges, config.liquidation.delta_edges], float
        )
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
        sum_vega_buckets(extra, rows, sizes, pricer.legs, self._edges, minimum)

    def add(self, exposure: Exposure, sign: float) -> None:
        if exposure.moves is not None and exposure.underlying.is_single_name:
            if self._recorrelated is None:
                self._recorrelated = np.zeros((2, exposure.moves.size))
            exposure.add_pnl_to(self._recorrelated[0], sign, SORTED)
            exposure.add_pnl_to(self._recorrelated[1], sign, exposure.moves.independent)

    def clear(self) -> None:
        self._recorrelated = None

    def charge(self, portfolio: Portfolio[MarginMethod], simulated: Simulated) -> Charge:
        for name in dict.fromkeys(map(self._file, portfolio.revalued)):
            self._measure(name, portfolio)
        settings, pnl = self.config.margin, portfolio.simulated_pnl
        shortfalls = self._single_name_shortfalls
        largest = heapq.nlargest(
            settings.concentrated_names, zip(shortfalls.values(), shortfalls, strict=True)
        )
        largest_names = [self._single_name_pnl(name)[: len(pnl)] for _, name in largest]
        minimum = float(portfolio.totals[t.WIDTH + MINIMUM_COST])
        return Charge(
            simulated.expected_shortfall,
            dependence_addon(simulated, self._under_other_correlations(portfolio), settings),
            concentration_addon(simulated, pnl, largest_names, settings),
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
            if exposure.moves and exposure.underlying.is_single_name and not exposure.is_empty
        ]

    def _single_name_pnl(self, name: str) -> Floats:
        first, *others = (exposure.pnl() for exposure in self._single_names(name))
        return sum(others, first)

    def _under_other_correlations(self, portfolio: Portfolio[MarginMethod]) -> list[Floats]:
        """Perfect and zero. Only single stocks are stressed; the rest keeps its own order."""
        if not self._single_name_shortfalls or self._recorrelated is None:
            return []
        rest, count = portfolio.pnl_without_single_names, len(portfolio.simulated_pnl)
        ranked, shuffled = self._recorrelated
        perfect = _ranked_as_the_market(ranked, portfolio.pricers.factors)
        return [(rest + perfect)[:count], (rest + shuffled)[:count]]


def _ranked_as_the_market(ranked: Floats, factors: FactorCache) -> Floats:
    """Under perfect correlation, every stock takes the market's rank in each scenario."""
    market = factors.scenarios.market
    return ranked if market is None else ranked.take(factors.load(NamedFactor(market)).historical)
