"""An account's margin and its group's draw after proposed trades or a market move."""

from datetime import UTC, datetime

from ...schemas.errors import Unusable
from ...schemas.inquiries import ProposedTrade, WhatIf, WhatIfResult
from ...schemas.ledger import Trade
from ..ledger.admission import admit
from ..products.option import Series
from .account import AccountRisk, revalue_all
from .draw import Margined, projected_draw
from .legs import UNPRICED
from .valuations import Valuations


def what_if(question: WhatIf, group: dict[str, Margined], valuations: Valuations) -> WhatIfResult:
    """`group` is the account's group as it stands. Only copies of it are changed."""
    market, config = valuations.market, valuations.config
    for move in question.moves:
        if not any(move.symbol in market.reference.lineage(one) for one in market.priced()):
            raise Unusable(f"{move.symbol} has no price to move")
    shocks = {move.symbol: (1 + move.price, 1 + move.volatility) for move in question.moves}
    # Trades are made at today's prices, and then the market moves.
    unmoved = Valuations(market, valuations.factors, config)
    moved = Valuations(market, valuations.factors, config, shocks) if shocks else unmoved
    names = list(group) if shocks else [question.account]
    books = {name: group[name][0].book.copy() for name in names}
    now = datetime.fromtimestamp(market.clock + 1e-3, UTC)
    for number, proposed in enumerate(question.trades):
        trade = Trade(
            ts=now,
            trade_id=f"what-if\t{number}",  # no real id has a tab
            account=question.account,
            symbol=proposed.symbol,
            quantity=proposed.quantity,
            price=_price_now(proposed, unmoved) if proposed.price is None else proposed.price,
            position_effect=proposed.position_effect,
        )
        books[question.account].apply(admit(trade, market))

    risks = [AccountRisk(books[name], moved) for name in names]
    after = group | dict(
        zip(names, zip(risks, revalue_all(risks, moved), strict=True), strict=True)
    )
    margin, scenarios = group[question.account][1], valuations.factors.scenarios
    draws = [
        projected_draw(margin.group, list(accounts.values()), scenarios, config.draw, margin.ts)[0]
        for accounts in (group, after)
    ]
    return WhatIfResult(
        before=margin, after=after[question.account][1], draw_before=draws[0], draw_after=draws[1]
    )


def _price_now(proposed: ProposedTrade, valuations: Valuations) -> float:
    reference = valuations.market.reference
    contract = reference.contract(proposed.symbol)
    if isinstance(contract, Series) and contract.fault:
        raise Unusable(contract.fault)
    valuation = valuations[reference.underlying_of(proposed.symbol)]
    row = valuation.hold(contract) if isinstance(contract, Series) else None
    valuation.refresh(valuations.cores)
    if valuation.spot is None or (row is not None and valuation.legs[row]["route"] == UNPRICED):
        raise Unusable(f"{proposed.symbol} cannot be priced, so its margin cannot be told")
    if row is None:
        return valuation.spot
    return max(float(valuation.legs[row]["value"]), 0.0) / reference.multiplier(proposed.symbol)
