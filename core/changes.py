"""A record of which things have changed, which any number of readers can follow."""


class ChangeLog:
    """Reading changes nothing: each reader keeps the `version` that it has read up to."""

    def __init__(self) -> None:
        self.version = 0
        self._all_changed_at = 0
        self._changed_at: dict[str, int] = {}  # in the order of each name's latest change

    def note(self, *names: str) -> None:
        self.version += 1
        for name in names:
            self._changed_at.pop(name, None)
            self._changed_at[name] = self.version

    def note_all(self) -> None:
        self.version += 1
        self._all_changed_at = self.version
        self._changed_at.clear()

    def since(self, version: int) -> list[str] | None:
        """The names that changed after `version`, or None if everything did."""
        if version < self._all_changed_at:
            return None
        names = []
        for name, changed_at in reversed(self._changed_at.items()):
            if changed_at <= version:
                break
            names.append(name)
        return names
