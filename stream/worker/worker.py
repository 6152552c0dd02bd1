"""One worker: works a shift for each assignment, and tells the truth about its state."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from itertools import count
from typing import TypeVar

from ...core.fund.status import FundStatus
from ...core.margin.monitor import Monitor
from ...core.scenarios.encoding import scenario_set_to_bytes
from ...core.scenarios.scenario_set import ScenarioSet
from ...schemas.config import Config
from ..house import Elsewhere, House, Measurements
from ..tasks import first_of
from .frames import frames
from .log import SCENARIO_SETS, Interrupted, Log, Place, repeat_requests
from .lookout import Lookout
from .share import AccountArrives
from .shift import Shift

log = logging.getLogger(__name__)

_Answer = TypeVar("_Answer")
_RETRY_SECONDS = 1.0
_REMIND_SECONDS = 30.0
_SILENT_SECONDS = 5.0  # without an answer from the broker
_STUCK_SECONDS = 300.0


class Worker(House):
    def __init__(
        self,
        config: Config,
        scenarios: ScenarioSet,
        connect: Callable[[], AbstractAsyncContextManager[Log]],
        *,
        name: str,
        partitions: int,
        now: Callable[[], float] = time.time,
    ) -> None:
        super().__init__(config)
        self.url = ""
        self._scenarios, self._connect, self._now = scenarios, connect, now
        self._name, self._partitions = name, partitions
        self._numbers = count()
        self._mine: frozenset[int] | None = None
        self._reassigned = asyncio.Event()
        self._shift: Shift | None = None
        self._offer: ScenarioSet | None = None
        self._offered_own = False
        self._lookout = Lookout(self.results, now)
        self._last_checkpoint = 0, now()

    # What the Faust app calls

    def assign(self, partitions: Iterable[int]) -> None:
        mine = frozenset(partitions)
        if mine != self._mine:
            self._mine = mine
            self._reassigned.set()

    def repeat(self, partition: int) -> None:
        """Sends a partition's latest margins and draws again. A new shift does so anyway."""
        if self._shift:
            self._shift.follower.repeat.add(partition)

    def offer(self, scenarios: ScenarioSet) -> None:
        """A new set for every worker."""
        self._offer = scenarios

    async def run(self) -> None:
        """Until it is cancelled. Raises `Unusable` when it cannot go on."""
        await self._reassigned.wait()
        said = "", 0.0
        while True:
            self._reassigned.clear()
            try:
                async with self._connect() as shared:
                    await first_of(self._work(shared), self._reassigned.wait())
            except AccountArrives as arrival:
                log.info("account %s has moved here; fetching its book", arrival)
            except Interrupted as error:
                if str(error) != said[0] or self._now() - said[1] > _REMIND_SECONDS:
                    said = str(error), self._now()
                    log.warning("%s; trying again", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def watch(self) -> None:
        """Feeds `results` with the whole house's, until it is cancelled."""
        while True:
            try:
                async with self._connect() as shared:
                    await self._lookout.run(shared, self._partitions)
            except Interrupted:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _work(self, shared: Log) -> None:
        mine, began = self._mine or frozenset(), self._now()
        # The last shift's writes are over, so whatever the other owners send now is the later.
        await shared.append(repeat_requests(set(range(self._partitions)) - mine))
        name = f"{self._name}.{next(self._numbers)}"
        log.info("recovering partitions %s", sorted(mine))
        shift = await Shift.begin(
            shared, self, name, self._scenarios, self._partitions, mine, self._now
        )
        self._shift = shift
        try:
            await first_of(shift.run(), self._attend(shared, shift, began))
        finally:
            self._shift = None

    async def _attend(self, shared: Log, shift: Shift, began: float) -> None:
        """Keeps the other workers informed, and learns how far behind this one is."""
        journal, announced = shift.share.journal, False
        while True:
            ready = shift.follower.reported and bool(journal.sequence)
            if ready and not announced:
                announced, seconds = True, self._now() - began
                log.info("ready at batch %d, after %.1f s", journal.sequence, seconds)
            if ready:
                await self._send_scenarios(shared, shift)
                fund = shift.fund.agent.status() if shift.fund and shift.fund.current else None
                await self._lookout.announce(shared, self.url, shift.share.mine, fund)
            await self._lookout.measure_lag(shared, journal.cursors)
            if journal.checkpointed != self._last_checkpoint[0]:
                self._last_checkpoint = journal.checkpointed, self._now()
            await asyncio.sleep(0.5 if ready else 0.1)

    async def _send_scenarios(self, shared: Log, shift: Shift) -> None:
        """The set on its command line counts only if it is new, so a restart undoes no change."""
        in_use = shift.share.risk.monitor.scenarios.id
        if not self._offered_own:
            self._offered_own, own = True, self._scenarios.id
            if own not in shift.share.journal.scenario_ids:
                self._offer = self._offer or self._scenarios
            elif own != in_use:
                log.warning("scenario set %s was replaced by %s, which stays", own, in_use)
        if (scenarios := self._offer) is not None:
            log.info("sending scenario set %s to every worker", scenarios.id)
            value = await asyncio.to_thread(scenario_set_to_bytes, scenarios)
            blob = f"{self._name}.{next(self._numbers)}"
            await shared.append(frames(Place(SCENARIO_SETS), blob, value))
            if self._offer is scenarios:
                self._offer = None

    # The house

    def groups(self) -> list[str]:
        return self._shift.share.risk.groups if self._shift else []

    def fund_status(self) -> FundStatus | None:
        fund = self._shift.fund if self._shift else None
        return fund.agent.status() if fund and fund.current else self._lookout.fund

    def measurements(self) -> Measurements:
        share = self._shift.share if self._shift else None
        scenarios = share.risk.monitor.scenarios if share else self._scenarios
        mine = self._mine or frozenset()
        held = share.journal.guards.held.values() if share else ()
        return Measurements(
            events=dict(self.event_counts),
            results=dict(self.result_counts),
            clock=(share.journal.guards.clock or None) if share else None,
            lag=self._lookout.lag,
            held_ticks=sum(not one.refused for one in held),
            waiting_events=len(share.journal.waiting) if share else 0,
            stalest_seconds=self._shift.follower.stalest_seconds if self._shift else 0.0,
            scenario_set=scenarios.id,
            scenario_as_of=scenarios.record.as_of,
            partitions=len(mine),
            unserved_partitions=sum(
                self._lookout.owner(one) is None
                for one in range(self._partitions)
                if one not in mine
            ),
            checkpoint_age_seconds=self._now() - self._last_checkpoint[1],
        )

    def why_unhealthy(self) -> list[str]:
        """A broker that is away is no reason to restart."""
        stuck = self._now() - self._shift.follower.alive_at if self._shift else 0.0
        if stuck > _STUCK_SECONDS and self._lookout.silence < _SILENT_SECONDS:
            return [f"the journal has not been followed for {stuck:.0f} s"]
        return []

    def why_unready(self) -> list[str]:
        if self._mine is None:
            return ["waiting to be given partitions"]
        reasons, shift, lookout = [], self._shift, self._lookout
        if lookout.silence > _SILENT_SECONDS:
            reasons.append(f"the broker has not answered for {lookout.silence:.0f} s")
        if not (shift and shift.follower.reported and (not shift.fund or shift.fund.current)):
            reasons.append("recovering")
        elif not lookout.caught_up or lookout.lag > self.config.stream.ready_lag:
            reasons.append(f"{lookout.lag:,} events behind")
        return reasons

    async def _ask(self, account: str, question: Callable[[Monitor], _Answer]) -> _Answer:
        shift = self._shift
        if shift is None or not shift.follower.reported:
            raise Elsewhere(account, None)

        def ask_if_here(monitor: Monitor) -> _Answer:
            if (partition := shift.share.partition(account)) not in shift.share.mine:
                url = self._lookout.owner(partition)
                raise Elsewhere(account, None if url == self.url else url)
            return question(monitor)

        return await shift.share.risk.ask(ask_if_here)
