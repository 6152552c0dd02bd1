"""What an account holds at one moment, and what each life event does to it."""

from datetime import date, timedelta

from msgspec import Struct
from msgspec.structs import replace

from ...schemas.ledger import Exercise, Positions, Release, Trade
from ...schemas.operations import DayClose
from ..calendar import new_york_date, session_moment
from ..market.adjustments import AdjustmentStep
from ..market.contracts import Contracts
from ..market.reference import Reference
from ..products.line import Line
from ..products.option import Series
from ..products.product import Settlements

_EXPIRIES_KEPT = timedelta(days=14)


class Holdings(Struct, kw_only=True):
    lines: dict[str, Line] = {}
    volume: float = 0.0  # option and futures contracts traded since the last close
    settled: list[tuple[float, float]] = []  # the time of a close, and what it paid the member
    expired: dict[str, date] = {}  # series that recent closes settled, and when

    def copy(self) -> "Holdings":
        lines = {symbol: replace(line) for symbol, line in self.lines.items()}
        return replace(self, lines=lines, settled=list(self.settled), expired=dict(self.expired))

    def _open(self, symbol: str) -> Line:
        line = self.lines.get(symbol)
        if line is None:
            line = self.lines[symbol] = Line()
        return line

    def open_interest(self, reference: Reference, *, gross: bool) -> float:
        """Option and futures contracts held."""
        return sum(
            sum(line.gross) if gross else abs(line.net)
            for symbol, line in self.lines.items()
            if reference.product(symbol).is_contract
        )

    def _move(self, symbol: str, quantity: float, price: float, *, longs: bool) -> None:
        line = self._open(symbol)
        if longs:
            line.long += quantity
        else:
            line.short -= quantity
        line.cost += quantity * price
        line.traded += quantity

    def trade(self, trade: Trade, contracts: Contracts) -> None:
        self._move(trade.symbol, trade.quantity, trade.price, longs=_is_in_longs(trade))
        if contracts.product(trade.symbol).is_contract:
            self.volume += abs(trade.quantity)

    def replace_all(self, snapshot: Positions, contracts: Contracts) -> None:
        """Positions are restated; the premium of earlier trades is still to be settled."""
        kept = self._out_of_step(snapshot, contracts)
        for symbol, line in self.lines.items():
            if symbol not in kept:
                line.long = line.short = line.released = 0.0
        for position in snapshot.positions:
            if position.symbol in kept:
                continue
            line = self._open(position.symbol)
            line.long += max(position.quantity, 0.0)
            line.short += max(-position.quantity, 0.0)
            line.released += position.released
            if position.settlement_price is not None:
                line.mark = position.settlement_price
        self._drop_empty_lines()

    def _out_of_step(self, snapshot: Positions, contracts: Contracts) -> set[str]:
        """Expired series on which a snapshot is ahead of the close or behind it, and their stocks.

        It may show today's delivery before the close has booked the cash for it, or list a series
        that a close has settled. Taking either at its word would be wrong by the whole strike.
        """
        time, listed = snapshot.ts.timestamp(), {one.symbol for one in snapshot.positions}
        today, kept = new_york_date(time), set()
        dropped = (name for name, line in self.lines.items() if line.net and name not in listed)
        for symbol in [*dropped, *listed & self.expired.keys()]:
            series = contracts.contract(symbol)
            if not isinstance(series, Series) or time < series.expires:
                continue
            if symbol in listed or series.expiry == today:
                kept.add(symbol)
                parts = list(contracts.parts(series.underlying))
                if series.physical and (symbol not in listed or self._is_paying_for(parts[0])):
                    kept.update(parts)
        return kept

    def _is_paying_for(self, stock: str) -> bool:
        line = self.lines.get(stock)
        return line is not None and line.cost != 0

    def release(self, release: Release) -> None:
        self._open(release.symbol).released = release.quantity

    def exercise(self, event: Exercise, contracts: Contracts) -> None:
        series = contracts.contract(event.symbol)
        assert isinstance(series, Series), "only an option's exercise is admitted"
        proceeds = 0.0
        if series.physical:
            self._deliver(series, event.quantity, contracts)
        elif event.underlying_price is not None or not series.units:
            proceeds = series.cash_settlement(event.underlying_price or 0.0) / series.multiplier
        self._move(event.symbol, -event.quantity, proceeds, longs=event.quantity > 0)

    def _deliver(self, series: Series, exercised: float, contracts: Contracts) -> None:
        """The first of what it delivers bears the whole price."""
        price = series.strike
        for symbol, shares in contracts.parts(series.underlying).items():
            quantity = (
                exercised * series.sign * series.units * shares / contracts.multiplier(symbol)
            )
            self._move(symbol, quantity, price, longs=quantity > 0)
            price = 0.0

    def adjust(self, step: AdjustmentStep) -> None:
        """Cash that an action pays is unsettled until the next close, as a sale's would be."""
        before, self.lines = self.lines, {}
        for symbol, old in before.items():
            becomes, cash = step.becomes(symbol)
            for name, ratio in becomes:
                line = self._open(name)
                line.long += old.long * ratio
                line.short += old.short * ratio
                line.released += old.released * ratio
                line.traded += old.traded * ratio
                line.mark = old.mark
            names = [name for name, _ in becomes]
            payer = symbol if symbol in names or not names else names[0]
            self._open(payer).cost += old.cost - cash * old.net
        self.expired |= {step.option_after(name)[0]: day for name, day in self.expired.items()}

    def reverse(self, trade: Trade, steps: list[AdjustmentStep], contracts: Contracts) -> list[str]:
        """Takes back whatever a trade has become in those steps. Returns the symbols."""
        undone = Holdings()
        undone._move(trade.symbol, -trade.quantity, trade.price, longs=_is_in_longs(trade))
        for step in steps:
            undone.adjust(step)
        for symbol, change in undone.lines.items():
            line = self._open(symbol)
            line.long, line.short = line.long + change.long, line.short + change.short
            line.cost, line.traded = line.cost + change.cost, line.traded + change.traded
            if contracts.product(symbol).is_contract:
                self.volume -= abs(change.traded)
        return list(undone.lines)

    def close(
        self, close: DayClose, prices: Settlements, contracts: Contracts, *, gross: bool
    ) -> None:
        """Settles premium, then expiries, then futures. What has no price waits for the next."""
        end = session_moment(close.date, "pm")
        paid = 0.0
        for symbol, line in self.lines.items():
            points = contracts.product(symbol).settle_before_expiries(line)
            paid += points * contracts.multiplier(symbol)

        for symbol, line in list(self.lines.items()):
            series = contracts.contract(symbol)
            if isinstance(series, Series) and series.expires <= end:
                price = prices.price(series.underlying, series.expiry, series.session)
                if price is None and series.certain:
                    price = 0.0  # every price gives the same outcome
                if price is None:
                    continue
                del self.lines[symbol]
                self.expired[symbol] = close.date
                if not series.physical:
                    paid += line.net * series.cash_settlement(price)
                elif series.certain[0] if series.certain else series.is_exercised_at(price):
                    # Shares are paid for a day later, so their cash stays unsettled until then.
                    self._deliver(series, line.net, contracts)

        for symbol, line in self.lines.items():
            contract, product = contracts.contract(symbol), contracts.product(symbol)
            if not isinstance(contract, Series):
                points = product.settle_after_expiries(line, contract, close.date, prices)
                paid += points * contracts.multiplier(symbol)
            if gross and isinstance(contract, Series):
                line.long, line.short = line.gross
            else:
                line.long, line.short = max(line.net, 0.0), max(-line.net, 0.0)
            line.released = min(line.released, line.long)
        self.volume = 0.0
        oldest = close.date - _EXPIRIES_KEPT
        self.expired = {symbol: day for symbol, day in self.expired.items() if day >= oldest}
        self.settled.append((close.ts.timestamp(), paid))
        self._drop_empty_lines()

    def _drop_empty_lines(self) -> None:
        self.lines = {
            symbol: line
            for symbol, line in self.lines.items()
            if line.long or line.short or line.cost or line.traded
        }


def _is_in_longs(trade: Trade) -> bool:
    return (trade.quantity > 0) != (trade.position_effect == "close")
