"""An account's margin and its group's draw after proposed trades or a market move."""

from datetime import UTC, datetime

from ...schemas.config.margin import DrawSettings
from ...schemas.errors import Unusable
from ...schemas.inquiries import ProposedTrade, WhatIf, WhatIfResult
from ...schemas.ledger import Trade
from ..engine.engine import Engine
from ..engine.pricer import Shock
from ..ledger.admission import admit
from ..methods.method import MarginMethod
from ..products.option import Series
from .account import Margined, margin_account
from .draw import projected_draw


def what_if(
    question: WhatIf, group: dict[str, Margined], engine: Engine[MarginMethod], draw: DrawSettings
) -> WhatIfResult:
    """`group` is the account's group as it stands. Only copies of it are changed."""
    market = engine.market
    for move in question.moves:
        if not any(move.symbol in market.reference.lineage(one) for one in market.priced()):
            raise Unusable(f"{move.symbol} has no price to move")
    shocks = {move.symbol: Shock(1 + move.price, 1 + move.volatility) for move in question.moves}
    # Trades are made at today's prices, and then the market moves.
    unmoved = engine.with_shocks({})
    moved = engine.with_shocks(shocks) if shocks else unmoved
    names = list(group) if shocks else [question.account]
    books = {name: group[name].portfolio.book.copy() for name in names}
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

    after = group | dict(
        zip(names, moved.revalue(list(books.values()), margin_account), strict=True)
    )
    margin, scenarios = group[question.account].margin, engine.factors.scenarios
    draws = [
        projected_draw(margin.group, list(accounts.values()), scenarios, draw, margin.ts)[0]
        for accounts in (group, after)
    ]
    return WhatIfResult(
        before=margin,
        after=after[question.account].margin,
        draw_before=draws[0],
        draw_after=draws[1],
    )


def _price_now(proposed: ProposedTrade, engine: Engine[MarginMethod]) -> float:
    contract = engine.market.reference.contract(proposed.symbol)
    if isinstance(contract, Series) and contract.fault:
        raise Unusable(contract.fault)
    price = engine.compute_price(proposed.symbol)
    if price is None:
        raise Unusable(f"{proposed.symbol} cannot be priced, so its margin cannot be told")
    return price
