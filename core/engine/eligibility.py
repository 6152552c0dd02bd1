"""What of a book counts for margin: segregation, stock loans and collateral."""

from collections import defaultdict
from typing import NamedTuple

from ...schemas.fields import AccountKind
from ...schemas.ledger import Security
from ..ledger.book import AccountBook
from ..market.reference import Reference
from ..products.line import Line
from ..products.option import Series
from .option_positions import Sizes


class Deposits(NamedTuple):
    """An account's loans and pledges, in today's shares."""

    lent: dict[str, tuple[float, float]]  # shares and cash
    simulated: dict[str, float]
    haircut: list[Security]  # those that are not simulated


def option_sizes(line: Line | None, series: Series, kind: AccountKind) -> Sizes:
    """A customer's longs count only as far as released."""
    if line is None:
        return 0.0, 0.0, 0.0, 0.0
    if kind == "customer":
        held, short = line.gross
        long = min(held, line.released)
    else:
        net = line.net
        held = long = max(net, 0.0)
        short = max(-net, 0.0)
    return long, short, line.cost * series.multiplier, float(held > 0 or short > 0)


def deposits(book: AccountBook, reference: Reference, *, simulate: bool) -> Deposits:
    lent: dict[str, tuple[float, float]] = {}
    for loan in book.loans.values():
        shares, cash = lent.get(loan.symbol, (0.0, 0.0))
        shares += loan.quantity * reference.split_since(loan.symbol, loan.ts)
        lent[loan.symbol] = shares, cash + loan.cash
    simulated, cut = defaultdict(float), []
    if book.collateral is not None:
        for pledge in book.collateral.securities:
            if pledge.quantity is None:
                cut.append(pledge)
                continue
            quantity = pledge.quantity * reference.split_since(pledge.symbol, book.collateral.ts)
            can_simulate = simulate and reference.product(pledge.symbol).is_simulated_as_collateral
            if can_simulate and pledge.haircut is None:
                simulated[pledge.symbol] += quantity
            else:
                cut.append(
                    Security(symbol=pledge.symbol, quantity=quantity, haircut=pledge.haircut)
                )
    return Deposits(lent, dict(simulated), cut)
