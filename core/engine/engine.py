"""Keeps accounts' portfolios up to date with their books and with the market."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

from ...schemas.reference import Account
from ..ledger.book import AccountBook
from ..market.market import MarketData
from ..products.option import Series
from .factors import FactorCache
from .invalidation import Invalidation
from .kernels.legs import UNPRICED
from .portfolio import Observer, Portfolio
from .pricer import Shock
from .pricer_cache import PricerCache

_Result = TypeVar("_Result")
_SHARED_WORK = 2000  # series; fewer are repriced sooner on one thread


class Engine(Generic[Observer]):
    """Tell `invalidation` of each changed book, call `read_market`, and then `revalue`."""

    def __init__(
        self,
        market: MarketData,
        factors: FactorCache,
        observer_for: Callable[[Account], Observer],
        shocks: Mapping[str, Shock] | None = None,
    ) -> None:
        self.market, self.factors = market, factors
        self.invalidation = Invalidation(market, factors.settings.refresh_seconds)
        self.portfolios: dict[str, Portfolio[Observer]] = {}
        self._observer_for, self._shocks = observer_for, shocks or {}
        self._pricers = PricerCache(market, factors, self._shocks)

    def with_shocks(self, shocks: Mapping[str, Shock]) -> "Engine[Observer]":
        """A separate engine on the same market, for a what-if."""
        return Engine(self.market, self.factors, self._observer_for, shocks)

    def use_factors(self, factors: FactorCache) -> None:
        self.factors = factors
        self.invalidation.everything_changed()
        self._start_afresh()

    def read_market(self) -> None:
        if self.invalidation.read_market(self._pricers.by_symbol):
            self._start_afresh()

    def forget(self, account: str) -> None:
        self.invalidation.forget(account)
        self.portfolios.pop(account, None)

    def _start_afresh(self) -> None:
        self._pricers = PricerCache(self.market, self.factors, self._shocks)
        self.portfolios.clear()

    def revalue(
        self, books: Sequence[AccountBook], then: Callable[[Portfolio[Observer]], _Result]
    ) -> list[_Result]:
        """Reads the books, prices their underlyings, and then sums each account.

        Accounts are spread over the cores if that pays. `then` runs on each portfolio as soon as
        it is ready, while its scenarios are still in that core's cache.
        """
        jobs = [self._read(book) for book in books]
        for symbol in set().union(*(changed for _, changed, _ in jobs)):
            self._price(symbol)

        def run(job: tuple[Portfolio[Observer], set[str], set[str]]) -> _Result:
            portfolio, changed, moved = job
            portfolio.revalue(changed, moved)
            return then(portfolio)

        if len(jobs) > 1 and sum(one.work(changed) for one, changed, _ in jobs) >= _SHARED_WORK:
            return self._pricers.threads.map(run, jobs)
        return [run(job) for job in jobs]

    def _read(self, book: AccountBook) -> tuple[Portfolio[Observer], set[str], set[str]]:
        """The portfolio, its underlyings that are out of date, and those of them that moved."""
        symbols, moved = self.invalidation.take_account(book)
        if symbols is None:
            observer = self._observer_for(self.market.reference.account(book.account))
            self.portfolios[book.account] = Portfolio(book, self._pricers, observer)
        portfolio = self.portfolios[book.account]
        traded = portfolio.read_book(symbols)
        self.invalidation.holds(book.account, traded)
        return portfolio, traded | moved, moved

    def _price(self, symbol: str) -> None:
        pricer, threads = self._pricers.by_symbol[symbol], self._pricers.threads
        if self.invalidation.take_pricer(symbol):
            pricer.reprice_all(threads)
        else:
            pricer.price_new_series(threads)

    def compute_price(self, symbol: str) -> float | None:
        """What one unit of any symbol would trade at now; None if it cannot be priced."""
        reference = self.market.reference
        contract, underlying = reference.contract(symbol), reference.underlying_of(symbol)
        if isinstance(contract, Series) and contract.certain:
            (units, cash), spot = contract.certain, self.market.last_price(underlying)
            return (
                None if units and not spot else (units * (spot or 0.0) + cash) / contract.multiplier
            )
        pricer = self._pricers.open(underlying)
        row = pricer.hold(contract) if isinstance(contract, Series) else None
        self._price(underlying)
        if pricer.priced is None or (row is not None and pricer.legs[row]["route"] == UNPRICED):
            return None
        if row is None:
            return pricer.priced.spot
        return max(float(pricer.legs[row]["value"]), 0.0) / reference.multiplier(symbol)
