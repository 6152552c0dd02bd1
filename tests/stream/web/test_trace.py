import random

from marginwatch.stream.web.trace import MOST_POINTS, Trace


def test_a_long_day_is_bounded_and_keeps_its_peak_and_its_latest():
    trace, chance = Trace(86_400), random.Random(1)
    for tenth in range(200_000):
        trace.add(tenth / 10, 9.0 if tenth == 12_345 else chance.random())
    trace.add(20_000, 0.0)
    points = trace.points()
    assert MOST_POINTS / 4 < len(points) <= MOST_POINTS + 1
    assert points == sorted(points)
    assert (1234.5, 9.0) in points and points[-1] == (20_000, 0.0)


def test_a_brief_peak_does_not_stand_through_the_quiet_after_it():
    trace = Trace(86_400)
    for point in (points := [(0.1, 9.0), (0.2, 1.0), (5000.0, 2.0)]):
        trace.add(*point)
    assert trace.points() == points


def test_old_points_go_but_for_the_one_still_in_force():
    trace = Trace(100)
    for point in [(0, 1), (10, 2), (500, 3), (400, 4)]:
        trace.add(*point)
    assert trace.points() == [(10, 2), (500, 4)]
