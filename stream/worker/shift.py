"""A worker's time with one set of partitions: recovery, and then the commit order.

1. The leader admits input, and appends it to the journal in one batch with the input's offsets.
2. Every worker applies the batch to its market, and to the books of its own partitions.
3. It appends what follows from that to the fund log and the public topics, and awaits every
   acknowledgement.
4. If the batch is a checkpoint, it then stores its books: the frames first, and then a manifest.
5. The leader folds the fund log, appends the calls, and awaits every acknowledgement. Only then
   may the fund's state go into a checkpoint.
6. When a checkpoint has every part, the leader deletes what is older than the whole one before it.

A crash at any step repeats work and loses none. Nothing rests on there being only one leader or
one owner: a batch that does not follow the last is ignored, and every repeat is the same bytes.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from itertools import count

from ...core.market.market import Market
from ...core.scenarios.scenario_set import ScenarioSet
from ..house import House
from ..tasks import first_of
from .checkpoints import HOUSE, Checkpoints
from .follower import Follower
from .fund_keeper import FundKeeper
from .journal import Drafts
from .log import Interrupted, Log
from .recovery import Recovered, recover
from .sequencer import Sequencer
from .share import LEADER, Share

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.2


class Shift:
    def __init__(
        self,
        shared: Log,
        house: House,
        name: str,
        share: Share,
        checkpoints: Checkpoints,
        state: Recovered,
        now: Callable[[], float],
    ) -> None:
        self._log, self._config, self._name, self._now = shared, house.config, name, now
        self._checkpoints, self.share = checkpoints, share
        self.fund: FundKeeper | None = None
        if LEADER in share.mine:
            self.fund = FundKeeper(
                shared,
                state.fund,
                state.index.delivered[HOUSE],
                lambda offset: checkpoints.note_delivered([HOUSE], offset),
                house.emitted,
            )
        self.follower = Follower(shared, house, share, checkpoints, state, self.fund, now)

    @classmethod
    async def begin(
        cls,
        shared: Log,
        house: House,
        name: str,
        scenarios: ScenarioSet,
        partitions: int,
        mine: frozenset[int],
        now: Callable[[], float],
    ) -> "Shift":
        """`name` is never used twice. `scenarios` serve until the journal names a set."""
        checkpoints = Checkpoints(shared, name, partitions)
        state = await recover(shared, checkpoints, mine)
        share = await asyncio.to_thread(Share, house.config, scenarios, partitions, mine, state)
        return cls(shared, house, name, share, checkpoints, state, now)

    async def run(self) -> None:
        """Ends only by failing or being cancelled, which is safe at any moment."""
        jobs = [self.follower.run()]
        if self.fund:
            jobs += [self.fund.run(), self._lead(), self._trim()]
        await first_of(*jobs)

    async def _lead(self) -> None:
        await self.follower.caught_up.wait()
        share = self.share
        for attempt in count():
            journal, market = await share.risk.ask(
                lambda monitor: (deepcopy(share.journal), Market.restore(monitor.market.state()))
            )
            author, since = f"{self._name}.{attempt}", journal.sequence
            share.drafts = Drafts()
            sequencer = Sequencer(
                self._log,
                self._config,
                author=author,
                partitions=share.partitions,
                journal=journal,
                market=market,
                scenarios=share.risk.monitor.scenarios,
                drafts=share.drafts,
                now=self._now,
            )
            await first_of(sequencer.run(), self._overtaken(author, since))
            log.info("another leader wrote to the journal; going on from its last batch")

    async def _overtaken(self, author: str, since: int) -> None:
        journal = self.share.journal
        while journal.sequence == since or journal.author == author:  # noqa: ASYNC110
            await asyncio.sleep(_WATCH_SECONDS)

    async def _trim(self) -> None:
        whole, pause = 0, _WATCH_SECONDS
        while True:
            await asyncio.sleep(pause)
            if self.follower.reported and self.share.journal.checkpointed > whole:
                before = whole
                with suppress(Interrupted):  # a former leader may be trimming too
                    whole = await self._checkpoints.trim()
                pause = _WATCH_SECONDS if whole > before else min(2 * pause, 30)
