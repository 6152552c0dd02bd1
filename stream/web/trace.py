"""A figure over event time, in bounded memory."""

from bisect import bisect_left
from itertools import groupby

Point = tuple[float, float]  # seconds since the epoch, and dollars

MOST_POINTS = 1500


class Trace:
    """Keeps the peak of each interval, so that no crossing of a line is thinned away."""

    def __init__(self, seconds_kept: float) -> None:
        self._seconds_kept = seconds_kept
        self._interval = 1.0
        self._peaks: list[Point] = []
        self._latest: Point | None = None

    def add(self, time: float, value: float) -> None:
        before, peaks = self._latest, self._peaks
        if before and before[1] == value:
            return
        self._latest = point = (max(time, before[0]) if before else time, value)
        if peaks and self._slot(peaks[-1]) == self._slot(point):
            peaks[-1] = max(peaks[-1], point, key=_value)
            return
        if before and before != peaks[-1]:
            peaks.append(before)  # it stood from the peak until now, which may be hours
        peaks.append(point)
        # One older point stays: it is the value at the start of what is kept.
        del peaks[: max(bisect_left(peaks, (point[0] - self._seconds_kept,)) - 1, 0)]
        while len(self._peaks) > MOST_POINTS:
            self._thin()

    def points(self) -> list[Point]:
        """Each value stands until the next."""
        if self._latest is None or self._latest == self._peaks[-1]:
            return list(self._peaks)
        return [*self._peaks, self._latest]

    def _slot(self, point: Point) -> float:
        return point[0] // self._interval

    def _thin(self) -> None:
        self._interval *= 2
        slots = [list(points) for _, points in groupby(self._peaks, self._slot)]
        self._peaks = [
            point for slot in slots for point in dict.fromkeys([max(slot, key=_value), slot[-1]])
        ]


def _value(point: Point) -> float:
    return point[1]
