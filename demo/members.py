"""The demo's twelve clearing members, their books and their trading. All are invented."""

import random
from typing import NamedTuple

from ..schemas.fields import AccountKind, Message
from ..schemas.ledger import Position, Positions, Trade
from ..schemas.reference import Account, Member
from .history import STOCKS
from .market import FRIDAY, SERIES, SimulatedMarket, moment


class Leg(NamedTuple):
    """Contracts spread over some symbols, and the share of them that is added in the day."""

    symbols: list[str]
    contracts: float
    growth: float = 0.0


def _options(root: str, side: str, low: float = 0, high: float = 1e6) -> list[str]:
    return [one for one in SERIES[root] if one[-9] == side and low <= int(one[-8:]) / 1000 <= high]


_INDEX_PUTS, _INDEX_CALLS = _options("SPXW", "P", 2400, 2700), _options("SPXW", "C", 2750)
_STOCK_OPTIONS = [symbol for stock in STOCKS for symbol in SERIES[stock]]

# For a size of 1.
_STYLES: dict[str, list[Leg]] = {
    "sells puts": [Leg(_INDEX_PUTS, -1000, 0.6), Leg(_INDEX_CALLS, -400), Leg(["ESH8"], -150)],
    "sells volatility": [
        Leg(["VXH8"], -500, 0.3),
        Leg(_options("VIX", "C", 20), -3000),
        Leg(_options("SPY", "P", 240, 270), -4000, 0.2),
    ],
    "makes markets": [
        Leg(_options("SPXW", "P", 2500, 2750), -900, 0.1),
        Leg(_options("SPXW", "P", high=2450), 1100),
        Leg(_INDEX_CALLS, 500),
        Leg(_STOCK_OPTIONS, -3000),
        Leg(["ESH8"], -650, 0.1),
        Leg(["SPY"], -60_000),
    ],
    "overwrites": [
        Leg(_INDEX_PUTS, -400, 0.1),
        Leg(_options("SPY", "C", 280), -3000),
        Leg([one for one in _STOCK_OPTIONS if one[-9] == "P"], -6000, 0.1),
        Leg(_options("SPY", "P"), 2000),
    ],
    "hedges": [Leg(list(STOCKS), 900_000, -0.2), Leg(_INDEX_PUTS, 500, 0.3), Leg(["ESH8"], -400)],
    "trades futures": [
        Leg(["ESH8"], 500, -0.2),
        Leg(["ESM8"], -200),
        Leg(["CLH8"], 300),
        Leg(_options("EW", "P", high=2600), -400),
    ],
}
_SUFFIXES = {
    "firm": "firm",
    "customer": "customers",
    "market_maker": "makers",
    "segregated_futures": "futures",
}


class DemoAccount(NamedTuple):
    member: str
    kind: AccountKind
    style: str
    size: float
    cushion: float  # collateral above Friday's requirement, as a share of the risk charge

    @property
    def account(self) -> str:
        return f"{self.member} {_SUFFIXES[self.kind]}"


# Member: its group and its net capital.
MEMBERS = {
    "Alder Bank": ("Alder", 4e9),
    "Alder Securities": ("Alder", 900e6),
    "Birch Clearing": ("Birch", 2.5e9),
    "Birch Futures": ("Birch", 350e6),
    "Cedar Capital": ("Cedar", 1.2e9),
    "Cedar Markets": ("Cedar", 450e6),
    "Elm Trading": ("Elm", 700e6),
    "Hazel Prime": ("Hazel", 3e9),
    "Larch Options": ("Larch", 300e6),
    "Maple Brokerage": ("Maple", 1.5e9),
    "Rowan Partners": ("Rowan", 200e6),
    "Willow Clearing": ("Willow", 800e6),
}
ACCOUNTS = [
    DemoAccount("Alder Bank", "firm", "sells puts", 85, 0.9),
    DemoAccount("Alder Bank", "customer", "overwrites", 25, 1.0),
    DemoAccount("Alder Securities", "firm", "sells puts", 30, 1.4),
    DemoAccount("Alder Securities", "market_maker", "makes markets", 20, 1.0),
    DemoAccount("Birch Clearing", "customer", "sells puts", 78, 1.3),
    DemoAccount("Birch Clearing", "firm", "hedges", 8, 0.5),
    DemoAccount("Birch Futures", "segregated_futures", "trades futures", 30, 0.4),
    DemoAccount("Cedar Capital", "firm", "sells volatility", 45, 0.6),
    DemoAccount("Cedar Markets", "market_maker", "makes markets", 30, 1.0),
    DemoAccount("Elm Trading", "market_maker", "makes markets", 45, 1.0),
    DemoAccount("Elm Trading", "firm", "hedges", 5, 0.5),
    DemoAccount("Hazel Prime", "customer", "overwrites", 45, 1.5),
    DemoAccount("Hazel Prime", "firm", "hedges", 12, 0.5),
    DemoAccount("Larch Options", "market_maker", "makes markets", 15, 0.6),
    DemoAccount("Maple Brokerage", "customer", "overwrites", 20, 1.5),
    DemoAccount("Maple Brokerage", "segregated_futures", "trades futures", 10, 0.8),
    DemoAccount("Rowan Partners", "firm", "sells volatility", 6, 0.3),
    DemoAccount("Willow Clearing", "customer", "sells puts", 12, 1.6),
    DemoAccount("Willow Clearing", "firm", "hedges", 4, 0.5),
]


def membership() -> list[Message]:
    ts = moment(FRIDAY)
    return [
        *(
            Member(ts=ts, member=name, group=group, net_capital=capital)
            for name, (group, capital) in MEMBERS.items()
        ),
        *(
            Account(ts=ts, account=holder.account, member=holder.member, kind=holder.kind)
            for holder in ACCOUNTS
        ),
    ]


def opening_books() -> list[Message]:
    ts, chance, events = moment(FRIDAY), random.Random(1), []
    for holder in ACCOUNTS:
        positions = [
            Position(symbol=symbol, quantity=round(each * chance.uniform(0.6, 1.4)))
            for symbols, contracts, _ in _STYLES[holder.style]
            for each in [holder.size * contracts / len(symbols)]
            for symbol in symbols
        ]
        events.append(Positions(ts=ts, account=holder.account, positions=positions))
    return events


def trades(minute: int, market: SimulatedMarket) -> list[Message]:
    """Each account trades in about every other minute: mostly back and forth, slowly adding on."""
    chance, made = random.Random(minute), []
    for number, holder in enumerate(ACCOUNTS):
        if chance.random() < 0.5:
            legs = _STYLES[holder.style]
            symbols, contracts, growth = chance.choice(legs)
            step = holder.size * contracts * len(legs) / 195
            quantity, symbol = (
                round(step * (growth + chance.gauss(0, 0.15))),
                chance.choice(symbols),
            )
            if quantity:
                made.append(
                    Trade(
                        ts=moment(minute),
                        trade_id=f"{minute}-{number}",
                        account=holder.account,
                        symbol=symbol,
                        quantity=quantity,
                        price=market.price(symbol, minute),
                        position_effect="open" if quantity * contracts > 0 else "close",
                    )
                )
    return made
