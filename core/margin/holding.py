"""What of a book counts for margin: segregation, stock loans and collateral."""

from collections import defaultdict
from typing import NamedTuple

from ...schemas.fields import AccountKind
from ...schemas.ledger import Security
from ..ledger.book import Book
from ..ledger.holdings import Line
from ..market.reference import Reference
from ..products.option import Series

_SIMULATED_KINDS = ("stock", "etf", "treasury")


class Deposits(NamedTuple):
    """An account's loans and pledges, in today's shares."""

    lent: dict[str, tuple[float, float]]  # shares and cash
    simulated: dict[str, float]
    cut: list[Security]  # those that take a haircut instead


def option_sizes(
    line: Line | None, series: Series, kind: AccountKind
) -> tuple[float, float, float, float]:
    """A line in the columns of `tally`. A customer's longs count only as far as released."""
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


def deposits(book: Book, kind: AccountKind, reference: Reference) -> Deposits:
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
            can_simulate = reference.instrument(pledge.symbol).kind in _SIMULATED_KINDS
            if can_simulate and pledge.haircut is None and kind != "segregated_futures":
                simulated[pledge.symbol] += quantity
            else:
                cut.append(
                    Security(symbol=pledge.symbol, quantity=quantity, haircut=pledge.haircut)
                )
    return Deposits(lent, dict(simulated), cut)


def retained_credit(book: Book) -> float:
    """What the closes since the last `collateral` event paid the member, less what they took.

    Without it, a seller's premium would leave the net asset value at the close and show as a
    deficit. A debit beyond the credits is paid from the member's bank, not from its collateral.
    """
    credit = 0.0
    if book.collateral is not None:
        for moment, paid in book.holdings.settled:
            if moment > book.collateral.ts.timestamp():
                credit = max(credit + paid, 0.0)
    return credit
