"""One account's options on one underlying, as the arrays that the kernels take."""

import numpy as np

from ..arrays import Floats, Indices

Sizes = tuple[float, float, float, float]  # in the columns that `kernels/totals.py` names


class OptionPositions:
    """A closed position gives its slot to the last one, so the arrays have no gaps."""

    def __init__(self) -> None:
        self.symbols: list[str] = []
        self._slots: dict[str, int] = {}
        self._rows = np.zeros(4, np.int32)
        self._sizes = np.zeros((4, 4))

    def __len__(self) -> int:
        return len(self.symbols)

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._slots

    @property
    def rows(self) -> Indices:
        """Each position's row in its pricer's `legs`."""
        return self._rows[: len(self.symbols)]

    @property
    def sizes(self) -> Floats:
        return self._sizes[: len(self.symbols)]

    def sizes_of(self, symbol: str) -> Floats:
        slot = self._slots.get(symbol)
        return np.zeros(4) if slot is None else self._sizes[slot].copy()

    def set(self, symbol: str, row: int, sizes: Sizes) -> None:
        slot = self._slots.setdefault(symbol, len(self.symbols))
        if slot == len(self.symbols):
            self.symbols.append(symbol)
            if slot == len(self._rows):
                self._rows = np.resize(self._rows, 2 * slot)
                self._sizes = np.resize(self._sizes, (2 * slot, 4))
        self._rows[slot], self._sizes[slot] = row, sizes
        if not any(sizes):
            last = len(self.symbols) - 1
            self._rows[slot], self._sizes[slot] = self._rows[last], self._sizes[last]
            self.symbols[slot] = self.symbols[last]
            self._slots[self.symbols.pop()] = slot
            del self._slots[symbol]
