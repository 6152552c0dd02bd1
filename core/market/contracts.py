"""What every symbol means between two steps of the corporate actions."""

from msgspec.structs import replace

from ...schemas.reference import Instrument, OptionClass
from ...schemas.symbols import OptionSymbol, parse_option
from ..products import option as options
from ..products.action import delivered_by, is_adjusted
from ..products.basket import Basket
from ..products.known_symbols import (
    FUTURES,
    FUTURES_OPTION_ROOTS,
    FUTURES_STRIKES_FROM,
    STOCK_TICKERS,
    VIX,
)
from ..products.option import LONG_AGO, Series
from ..products.product import Product
from ..products.registry import product_of
from .adjustments import Adjustments
from .instruments import Instruments


def default_class(root: str, instruments: Instruments) -> OptionClass:
    """As `options.default_class`, but a stock that is listed under an index's name is a stock."""
    known = options.default_class(root)
    listed = instruments.listed.current.get(root)
    if listed and product_of(listed).can_be_lent and known.settlement:
        return OptionClass(ts=LONG_AGO, root=root, underlying=root, style="american")
    return known


class Contracts:
    def __init__(self, instruments: Instruments, adjustments: Adjustments, steps: int) -> None:
        self._instruments, self._adjustments, self._steps = instruments, adjustments, steps
        self._known: dict[str, Series | Instrument] = {}

    def contract(self, symbol: str) -> Series | Instrument:
        contract = self._known.get(symbol)
        if contract is None:
            option = parse_option(symbol)
            contract = self._series(option) if option else self._instruments.get(symbol)
            self._known[symbol] = contract
        return contract

    def product(self, symbol: str) -> Product:
        contract = self.contract(symbol)
        return options.PRODUCT if isinstance(contract, Series) else product_of(contract)

    def multiplier(self, symbol: str) -> float:
        """Dollars for one point of a symbol's price."""
        contract = self.contract(symbol)
        if isinstance(contract, Series):
            return contract.multiplier
        return product_of(contract).multiplier(contract)

    def parts(self, underlying: str) -> dict[str, float]:
        """The shares in one unit of a basket. Any other underlying is its own only part."""
        instrument = self._instruments.get(underlying)
        return instrument.shares if isinstance(instrument, Basket) else {underlying: 1.0}

    def baskets(self) -> list[Basket]:
        roots = sorted(self._adjustments.roots_with_several_symbols())
        listed = filter(None, (self._adjustments.terms(root, self._steps) for root in roots))
        found = (self._instruments.basket(delivered_by(one)) for one in listed if _is_basket(one))
        return list({one.symbol: one for one in found if isinstance(one, Basket)}.values())

    def _series(self, option: OptionSymbol) -> Series:
        instruments = self._instruments
        instruments.asked.add(option.root)
        listed, doubt = self._adjustments.terms(option.root, self._steps), None
        if listed is None and self._is_on_a_future(option):
            root = FUTURES_OPTION_ROOTS[option.root]
            future = instruments.future_of(option, root)
            is_european = FUTURES[root].session == "am" and option.expiry != future.expiry
            style = "european" if is_european else "american"
            listed = OptionClass(
                ts=LONG_AGO, root=option.root, underlying=future.symbol, style=style
            )
            return options.series_of(option, listed, future)
        if listed is None and option.root in FUTURES_OPTION_ROOTS:
            doubt = self._doubt_about_a_stock(option.root)
        listed = listed or default_class(option.root, instruments)
        underlying = instruments.get(next(iter(delivered_by(listed)), listed.underlying))
        if _is_basket(listed):
            underlying = instruments.basket(delivered_by(listed))
        elif underlying.symbol == VIX:
            # A VIX option settles with the VIX future of its date, so that future is its forward.
            if future := instruments.vix_future(options.last_day(option.expiry)):
                listed = replace(listed, multiplier=listed.multiplier or 100.0, delivery="cash")
                underlying = future
        elif underlying.kind == "future":
            underlying, doubt = instruments.month_for(option, underlying)
            is_low = option.strike < FUTURES_STRIKES_FROM.get(option.root, 0)
            if is_low and instruments.is_stock(option.root):
                doubt = f"{option} is read as an option on a future, as its `option_class` says"
        elif root := self._futures_root_meant(listed, option):
            underlying = instruments.future_of(option, root)
        return options.series_of(option, listed, underlying, doubt)

    def _is_on_a_future(self, option: OptionSymbol) -> bool:
        """For a root that was never described. Where a stock may be meant, it is the stock."""
        root, instruments = option.root, self._instruments
        if root not in FUTURES_OPTION_ROOTS:
            return False
        ticker, is_listed = root.rstrip("12345"), root in instruments.listed.current
        if is_listed and not instruments.is_stock(root):
            return False
        if ticker in FUTURES_STRIKES_FROM:
            return option.strike >= FUTURES_STRIKES_FROM[ticker]
        return ticker not in STOCK_TICKERS and not instruments.is_stock(ticker)

    def _doubt_about_a_stock(self, root: str) -> str | None:
        instruments, futures = self._instruments, FUTURES_OPTION_ROOTS[root]
        if root in FUTURES_STRIKES_FROM or root in instruments.listed.current:
            return None
        return (
            f"options with the root {root} are read as a stock's; an `option_class` can say "
            f"that they are, or that they are on {futures} futures"
        )

    def _futures_root_meant(self, listed: OptionClass, option: OptionSymbol) -> str | None:
        """`root: LO, underlying: CL` means crude, and `root: CL, underlying: CL` the stock."""
        root, instruments = FUTURES_OPTION_ROOTS.get(option.root), self._instruments
        if root is None or is_adjusted(listed):
            return None
        name = listed.underlying
        if name in instruments.listed.current and not instruments.is_stock(name):
            return None
        if name == option.root:  # a file of positions states only the multiplier
            is_its_size = listed.multiplier == FUTURES[root].multiplier != 100
            return root if is_its_size or self._is_on_a_future(option) else None
        return root if name == root else None


def _is_basket(listed: OptionClass) -> bool:
    return len(listed.deliverables or ()) > 1
