"""A worker's share of the house: the whole market, and its own partitions' books. Commit step 2."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import msgspec
from msgspec.structs import replace

from ...agents.risk import RiskAgent
from ...core.fund.fold import FundEvent
from ...core.margin.monitor import Monitor
from ...core.scenarios.encoding import scenario_set_from_bytes, scenario_set_to_bytes
from ...core.scenarios.scenario_set import ScenarioSet
from ...schemas.codec import MAX_EVENT_BYTES
from ...schemas.config import Config
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.journal import EVENTS, VERSION, Batch, Entry, FundItem, FundRules
from ...schemas.operations import DayClose
from ...schemas.rejected import Rejected, rejection
from ...schemas.risk import ProjectedDraw
from ..house import type_of
from .checkpoints import HOUSE, HousePart
from .fund_keeper import FundPart
from .journal import Drafts, partition_of
from .recovery import Recovered

LEADER = 0  # the partition whose owner also runs the intake and the fund
_encode = msgspec.json.encode


class AccountArrives(Exception):
    """An account moves here from a book that was not being followed. Recovery fetches it."""


@dataclass(slots=True)
class Owed:
    """What applied batches oblige the worker to deliver, whatever becomes of their margins."""

    fund: list[FundItem] = field(default_factory=list)
    rejections: list[Rejected] = field(default_factory=list)
    moved_to: set[int] = field(default_factory=set)  # partitions that accounts have left here for
    events: Counter[str] = field(default_factory=Counter)


def fund_item(event: Message) -> FundItem:
    return FundItem("risk", None, msgspec.Raw(_encode(event)))


class Share:
    """Its methods are for `risk.ask`."""

    def __init__(
        self,
        config: Config,
        scenarios: ScenarioSet,
        partitions: int,
        mine: frozenset[int],
        state: Recovered,
    ) -> None:
        self.partitions, self.mine, self.journal = partitions, mine, state.journal
        self._monitor = Monitor(config, state.scenarios or scenarios, state.market)
        self.risk = RiskAgent(self._monitor, self._owns)
        self.drafts = Drafts()
        self._reference = state.market.reference
        self._delivered = state.index.delivered
        self._incoming = state.incoming
        self._partition_of: dict[str, int] = {}  # by account
        self._membership_version = self._reference.membership_version
        self._groups = self._listed_groups()
        while state.books:
            self._monitor.adopt(state.books.pop())

    def partition(self, account: str) -> int:
        """Raises `Unusable` for an unknown account."""
        if self._membership_version != self._reference.membership_version:
            self._membership_version, self._partition_of = self._reference.membership_version, {}
        if account not in self._partition_of:
            group = self._reference.group_of(account)
            self._partition_of[account] = partition_of(group, self.partitions)
        return self._partition_of[account]

    def _owns(self, group: str) -> bool:
        return partition_of(group, self.partitions) in self.mine

    def apply(self, batch: Batch, offset: int, owed: Owed) -> None:
        if batch.partitions != self.partitions:
            raise Unusable(
                f"the journal was written for {batch.partitions} partitions, and the `partitions` "
                f"topic now has {self.partitions}: make it again with {batch.partitions}"
            )
        mine = self.mine
        for move in batch.moves:
            if move.after in mine and not (move.before in mine or move.account in self._incoming):
                raise AccountArrives(move.account)
            if move.before in mine and move.after not in mine:
                owed.moved_to.add(move.after)
        if batch.scenarios is not None:
            self._use(scenario_set_from_bytes(batch.scenarios))
        decoded = self.drafts.take(batch)
        for number, entry in enumerate(batch.entries):
            part = LEADER if entry.account is None else self.partition(entry.account)
            if entry.account is None or part in mine or entry.account in self._incoming:
                for outcome in self._apply(entry, decoded[number], (batch.sequence, number), owed):
                    if not isinstance(outcome, Rejected):
                        owed.fund.append(fund_item(outcome))
                    elif part in mine and batch.sequence > self._delivered[part]:
                        owed.rejections.append(outcome)
        self._monitor.market.advance(batch.clock)  # the other partitions' trades move it too
        self.journal.advance(batch, offset)
        if batch.moves:
            self._drop_strangers()
        if self._groups[0] != self._reference.membership_version:
            self._note_emptied_groups(owed)

    def _listed_groups(self) -> tuple[int, set[str]]:
        reference = self._reference
        return reference.membership_version, set(map(reference.group_of, reference.accounts))

    def _note_emptied_groups(self, owed: Owed) -> None:
        """No later report would replace the last draw of a group that has lost every account."""
        before, self._groups = self._groups[1], self._listed_groups()
        ts = datetime.fromtimestamp(self._monitor.market.clock, UTC)
        for group in sorted(filter(self._owns, before - self._groups[1])):
            if self._monitor.market.clock:
                nothing = ProjectedDraw(
                    ts=ts,
                    group=group,
                    amount=0,
                    total_risk={},
                    ledger_position=self.journal.sequence,
                )
                owed.fund.append(fund_item(nothing))

    def _apply(
        self, entry: Entry, event: Message | None, place: tuple[int, int], owed: Owed
    ) -> Sequence[Message]:
        try:
            event = event or EVENTS.decode(entry.event)
        except msgspec.ValidationError as error:  # a price stamped on it is out of bounds
            return [rejection(error, entry.source, bytes(entry.event), self._monitor.market.clock)]
        if entry.account is None:
            if isinstance(event, Rejected):
                return [event]
            if isinstance(event, FundEvent | FundRules):
                # Every worker forwards it, so that no worker's later draw can overtake it.
                brief = replace(event, settlements=[]) if isinstance(event, DayClose) else event
                if len(encoded := _encode(brief)) > MAX_EVENT_BYTES:
                    reason = f"with its defaults filled in, it is past {MAX_EVENT_BYTES:,} bytes"
                    return [rejection(reason, entry.source, encoded, self._monitor.market.clock)]
                owed.fund.append(FundItem(entry.source, place, msgspec.Raw(encoded)))
            if isinstance(event, FundRules):
                self.journal.fund_settings = event.settings
                return []
        owed.events[type_of(event)] += 1
        return self.risk.apply(entry.source, event)

    def _use(self, scenarios: ScenarioSet) -> None:
        if scenarios.id not in self.journal.scenario_ids:
            self.journal.scenario_ids.append(scenarios.id)
        if scenarios.id != self._monitor.scenarios.id:
            self._monitor.use_scenarios(scenarios)

    def catch_up(self) -> None:
        """The look ahead of recovery is used up."""
        self._incoming = set()
        self._drop_strangers()

    def _drop_strangers(self) -> None:
        names = self._monitor.books.keys() - self._incoming
        self._monitor.drop([name for name in names if self.partition(name) not in self.mine])

    def parts(self, wanted: set[int], fund: FundPart | None) -> dict[int, bytes]:
        """Its parts of a checkpoint."""
        books: dict[int, list[bytes]] = {part: [] for part in sorted(wanted - {HOUSE})}
        for name, book in self._monitor.books.items():
            if (part := self.partition(name)) in books:
                # A book at a time, as the encoder holds the GIL.
                books[part].append(_encode(book.state()))
        parts = {
            part: _encode({"version": VERSION, "books": [*map(msgspec.Raw, encoded)]})
            for part, encoded in books.items()
        }
        if fund is not None:
            house = HousePart(
                journal=self.journal,
                market=self._monitor.market.state(),
                scenarios=scenario_set_to_bytes(self._monitor.scenarios),
                fund=fund,
            )
            parts[HOUSE] = _encode(house)
        return parts
