"""Every held underlying's valuation, shared by the accounts."""

from collections.abc import Mapping

from ...schemas.config import Config
from ..market.market import Market
from .cores import Cores
from .factors import Factors
from .liquidation import Liquidity, liquidity_of
from .valuation import Valuation


class Valuations:
    """Good for one edition of the reference data and one scenario set."""

    def __init__(
        self,
        market: Market,
        factors: Factors,
        config: Config,
        shocks: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        """`shocks` multiply the price and volatilities of an underlying and of what follows it."""
        self.market, self.factors, self.config = market, factors, config
        self.cores = Cores(config.margin.threads)
        self.edition = market.reference.edition
        self.by_symbol: dict[str, Valuation] = {}
        self._shocks = shocks or {}
        self._liquidity: dict[str, Liquidity] = {}

    def __getitem__(self, symbol: str) -> Valuation:
        valuation = self.by_symbol.get(symbol)
        if valuation is None:
            lineage = self.market.reference.lineage(symbol)
            shock = next((self._shocks[one] for one in lineage if one in self._shocks), (1.0, 1.0))
            valuation = Valuation(symbol, self.market, self.factors, self.config, shock)
            self.by_symbol[symbol] = valuation
            self._liquidity[symbol] = liquidity_of(valuation, self.market.reference)
        return valuation

    def liquidity(self, symbol: str) -> Liquidity:
        return self._liquidity[symbol]
