"""The member groups that a risk agent owns, and the zero draw of one that loses every account.

The monitor reports only groups that have books, so nothing else would replace an emptied group's
last draw. It would stay on the page, and go on sizing the fund.
"""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from ..core.margin.monitor import Monitor
from ..schemas.risk import ProjectedDraw


class OwnedGroups:
    """Its methods read the monitor, so call them inside `RiskAgent.with_monitor`."""

    def __init__(self, monitor: Monitor, owns: Callable[[str], bool]) -> None:
        self._monitor, self._owns = monitor, owns
        self.reported: list[str] = []  # those that had an account at the last report
        self._membership_version: int | None = None
        self._current: frozenset[str] = frozenset()
        self._published: set[str] = set()  # those with a draw that no zero has replaced
        self._last_checked = self._with_accounts()

    def note_published(self, results: Iterable[object]) -> None:
        self._published.update(one.group for one in results if isinstance(one, ProjectedDraw))

    def begin_report(self, position: int) -> list[ProjectedDraw]:
        """A zero draw for each group that has lost its last book since its draw was published."""
        self.reported = sorted(self._with_accounts())
        emptied = self._published - self._monitor.collect_groups()
        self._published -= emptied
        return self._zero_draws(emptied, position)

    def newly_emptied(self, position: int) -> list[ProjectedDraw]:
        """A zero draw for each group that has emptied since the last call, published or not.

        A worker sends these to the fund after each batch. It cannot wait for a report: after a
        crash or a rebalance, the new agent does not know which draws were published before.
        """
        before, self._last_checked = self._last_checked, self._with_accounts()
        if before is self._last_checked or not self._monitor.market.clock:
            return []
        return self._zero_draws(before - self._last_checked, position)

    def _with_accounts(self) -> frozenset[str]:
        reference = self._monitor.market.reference
        if self._membership_version != reference.membership_version:
            self._membership_version = reference.membership_version
            groups = set(map(reference.group_of, reference.accounts))
            self._current = frozenset(filter(self._owns, groups))
        return self._current

    def _zero_draws(self, groups: Iterable[str], position: int) -> list[ProjectedDraw]:
        return [
            replace(self._monitor.empty_draw(group), ledger_position=position)
            for group in sorted(groups)
        ]
