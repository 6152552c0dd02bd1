"""Topics keep no order among themselves, so an event may come before the one that it needs."""

from collections import defaultdict
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from ...core.market.reference import Reference
from ...schemas.config.stream import StreamSettings
from ...schemas.journal import InputEvent, Waiting
from ...schemas.ledger import LedgerEvent


class WaitingRoom:
    def __init__(
        self, settings: StreamSettings, reference: Reference, waiting: Iterable[Waiting]
    ) -> None:
        self._settings, self._reference = settings, reference
        # By the account that they wait for; None for those that wait for anything else.
        self._rooms: dict[str | None, dict[str, tuple[Waiting, int]]] = defaultdict(dict)
        self._bytes = 0
        self._changed: dict[str, Waiting | None] = {}
        for one in waiting:
            self._enter(one)
        self._changed.clear()

    def add(self, one: Waiting) -> bool:
        """False if there is no room."""
        if self._bytes >= self._settings.max_waiting_megabytes * 1e6:
            return False
        self._enter(one)
        return True

    def call(self, account: str | None) -> list[Waiting]:
        """Takes out those that wait for an account, or for None the others, to be tried again."""
        called = self._rooms.pop(account, {})
        self._bytes -= sum(size for _, size in called.values())
        self._changed.update(dict.fromkeys(called))
        return [one for one, _ in called.values()]

    def overdue(self, now: float) -> list[Waiting]:
        """Those to be rejected now. They stay for a while longer, and are then forgotten."""
        settings, overdue = self._settings, []
        for account, room in list(self._rooms.items()):
            for source, (one, size) in list(room.items()):
                if not one.reported and now - one.since >= settings.reject_after_seconds:
                    overdue.append(one)
                    self._changed[source] = told = replace(one, reported=True)
                    room[source] = told, size
                elif one.reported and now - one.since >= settings.keep_waiting_seconds:
                    del room[source]
                    self._bytes -= size
                    self._changed[source] = None
            if not room:
                del self._rooms[account]
        return overdue

    def changes(self) -> tuple[list[Waiting], list[str]]:
        """Since the last call, for the journal: who waits, and who no longer does."""
        changed, self._changed = self._changed, {}
        left = [source for source, one in changed.items() if one is None]
        return [one for one in changed.values() if one is not None], left

    def _enter(self, one: Waiting) -> None:
        size = len(msgspec.json.encode(one))
        self._rooms[self._awaited(one.event)][one.source] = one, size
        self._bytes += size
        self._changed[one.source] = one

    def _awaited(self, event: InputEvent) -> str | None:
        if isinstance(event, LedgerEvent) and event.account not in self._reference.accounts:
            return event.account
        return None
