"""What every kind of product has to say about itself. The defaults are those of a cash asset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Protocol

from ...schemas.config.margin import MarginSettings
from ...schemas.fields import Session
from ...schemas.prices import Settlement
from ...schemas.reference import Instrument, Split
from ..pricing.curve import Curve
from ..scenarios.scenario_set import ScenarioSet
from .known_symbols import FOLLOWS
from .line import Line, Outright
from .risk_factor import NamedFactor, RiskFactor

Settlements = Mapping[tuple[str, date, Session], Settlement]


class Prices(Protocol):
    """What a product may ask of the market."""

    curve: Curve

    def last_price(self, symbol: str) -> float | None: ...

    def mark(self, future: str) -> float | None: ...

    def fixing(self, symbol: str, on: date, session: Session) -> float | None: ...

    def is_fixed(self, symbol: str, on: date, session: Session, tolerance: float) -> bool: ...


@dataclass(frozen=True, slots=True)
class Valuation:
    """One unit of an underlying at one moment."""

    price: float
    live: bool = True  # false once it has expired or matured, when its price cannot move
    mark: float | None = None  # where a future's variation starts
    accrued: float = 0.0  # interest that a buyer pays on top of the price
    duration: float = 0.0  # in years
    cash_flows: tuple[tuple[float, float], ...] = ()  # a bond's: years to each, and its value


class Worth(NamedTuple):
    """What a position adds to its account, in dollars."""

    value: float
    unsettled: float  # what the next close will pay to the member
    pledged: float


class Product:
    """Subclass it in a file named after the kind. CONTRIBUTING.md has an example."""

    default_multiplier = 1.0
    largest_quantity: float | None = 5e9  # None where the quantity is money
    is_contract = False  # it counts towards open interest and volume
    is_single_name = False  # the stress add-ons take it for one company's risk
    follows_a_company = True  # its `underlying` is taken for a stock unless listed otherwise
    is_marked_daily = False  # each close pays its gain or loss in cash
    is_funded = True  # holding it costs interest, so its forward grows with the rate
    is_valued_off_the_curve = False
    can_be_lent = False
    is_simulated_as_collateral = False  # otherwise it takes a haircut
    liquidity_class: str | None = None

    option_multiplier: float | None = 100.0  # None: its options take its own multiplier
    options_deliver_it = True  # otherwise they settle in cash
    can_settle_at_the_open = False

    def multiplier(self, instrument: Instrument) -> float:
        """Dollars for one point of its price."""
        return instrument.multiplier or self.default_multiplier

    def follows(self, instrument: Instrument) -> str | None:
        """As listed, or else as its symbol tells: SPY follows SPX."""
        return instrument.underlying or FOLLOWS.get(instrument.symbol)

    # How it is valued

    def value(
        self, instrument: Instrument, prices: Prices, as_of: float, settings: MarginSettings
    ) -> Valuation | None:
        """None if it has no price. `as_of` is in seconds since the epoch."""
        price = prices.last_price(instrument.symbol)
        return None if price is None else Valuation(price)

    def worth(self, held: Outright, valuation: Valuation, multiplier: float) -> Worth:
        price = valuation.price + valuation.accrued
        return Worth(
            value=multiplier * held.net * price + held.loan_cash,
            unsettled=-multiplier * (held.cost + held.traded * valuation.accrued),
            pledged=multiplier * held.pledged * price,
        )

    def needs_price(self, held: Outright) -> bool:
        """Whether the position is worth anything but the cash of the day's trades."""
        return held.net != 0

    # How it moves

    def risk_factor(
        self, lineage: Sequence[Instrument], valuation: Valuation, scenarios: ScenarioSet
    ) -> RiskFactor:
        """`lineage` is the instrument, then what it follows, and so on."""
        names = [instrument.symbol for instrument in lineage]
        return NamedFactor(next((name for name in names if name in scenarios), names[-1]))

    def volatility_moves(self, instrument: Instrument) -> bool:
        """False where the filings exclude its options from moves in implied volatility."""
        return not instrument.energy

    # How it settles. Each returns what the member is paid, in points of the price.

    def settle_before_expiries(self, line: Line) -> float:
        paid, line.cost, line.traded = -line.cost, 0.0, 0.0
        return paid

    def settle_after_expiries(
        self, line: Line, instrument: Instrument, day: date, prices: Settlements
    ) -> float:
        """Expiring options may have delivered it in between."""
        return 0.0

    # How it is adjusted

    def units_after(self, instrument: Instrument, split: Split) -> float:
        """How many units one unit becomes."""
        return split.ratio if instrument.symbol == split.symbol else 1.0
