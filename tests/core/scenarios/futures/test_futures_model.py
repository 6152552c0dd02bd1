"""The futures model on simulated curves, whose true volatilities are known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from marginwatch.core.calendar import add_business_days
from marginwatch.core.history import FuturesHistory, History
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.encoding import scenario_set_from_bytes, scenario_set_to_bytes
from marginwatch.core.scenarios.futures.tenors import contract_moves
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.schemas.config.scenarios import ScenarioSettings, Stress
from marginwatch.schemas.errors import Unusable

SETTINGS = ScenarioSettings(count=2000)
REFIT, LATER, END = date(2020, 5, 29), date(2020, 6, 12), date(2020, 6, 30)
DATES = np.array([add_business_days(END, -back) for back in range(560, -1, -1)], "datetime64[D]")
EXPIRIES = np.busday_offset(DATES[0] + 10 + 30 * np.arange(36), 0, roll="backward")
DAYS_LEFT = (EXPIRIES - DATES[:, None]).astype(float)
MARKET = np.random.default_rng(0).normal(0, 0.01, len(DATES))
SPX = History("SPX", DATES, 3000 * np.exp(MARKET.cumsum()))
VIX = History("VIX", DATES, 20 * np.exp((-5 * MARKET + np.roll(MARKET, 7)).cumsum()))
NOISE = 0.002  # each contract's own, a day


def loading(days):
    return -4 * (1 + np.maximum(days, 0) / 30) ** -0.5


def curve(root="VX", noise=NOISE, months=8):
    """Each contract is listed 10% above the one before, so a roll would be a huge return."""
    random = np.random.default_rng(1)
    returns = loading(DAYS_LEFT + 1) * MARKET[:, None] + random.normal(0, noise, DAYS_LEFT.shape)
    prices = 15 * 1.1 ** np.arange(len(EXPIRIES)) * np.exp(returns.cumsum(axis=0))
    listed = (DAYS_LEFT >= 0) & (30 * months > DAYS_LEFT)
    return FuturesHistory(root, DATES, EXPIRIES, np.where(listed, prices, np.nan))


def build(history, as_of=REFIT, settings=SETTINGS, previous=None):
    futures = [history] if history else []
    return calibrate(
        [SPX], settings, implied={"SPX": [VIX]}, futures=futures, as_of=as_of, previous=previous
    )


def month(scenarios, days, root="VX", rows=slice(0, SETTINGS.count)):
    tenors, moves, _ = scenarios.futures_curve(root)
    return np.array([np.interp(days, tenors, row) for row in np.eye(len(tenors))]) @ moves[:, rows]


def changed(history, day, contracts, multiple):
    """From `day` on."""
    prices = history.prices.copy()
    prices[np.searchsorted(DATES, np.datetime64(day)) :, contracts] *= multiple
    return replace(history, prices=prices)


@pytest.fixture(scope="module")
def fitted():
    return build(curve())


def test_a_roll_is_no_return():
    prices = np.where(np.isnan(curve().prices), np.nan, 1.1 ** np.arange(len(EXPIRIES)))
    moves = contract_moves(replace(curve(), prices=prices), SETTINGS.futures, absolute=False)
    assert len(moves) == len(DATES) - 1 and not moves.at_tenors([1, 30, 90]).any()


@pytest.mark.parametrize("days", [3, 20, 50, 100, 200])
def test_each_month_has_its_own_volatility(fitted, days):
    true = np.sqrt(2) * np.hypot(0.01 * loading(days), NOISE)
    assert 0.93 < month(fitted, days).std() / true < 1.2


@pytest.mark.parametrize("near", [45, 75, 100, 165])
def test_a_hedged_spread_keeps_each_contracts_own_noise(fitted, near):
    spread = month(fitted, near) - loading(near) / loading(near + 30) * month(fitted, near + 30)
    assert 0.75 < spread.std() / (2 * NOISE) < 1.5


def test_no_spread_is_free(fitted):
    """Not beyond the contracts in the history, nor where those have always moved alike."""
    assert (month(fitted, 400) - month(fitted, 430)).std() > NOISE / 4
    prices = np.where(np.isnan(curve().prices), np.nan, SPX.closes[:, None])
    parallel = build(replace(curve(), prices=prices))
    assert (month(parallel, 60) - month(parallel, 90)).std() > 0.004 * month(parallel, 90).std()


def test_vx_rises_as_the_market_falls(fitted):
    count, front = fitted.count, month(fitted, 30)
    assert np.corrcoef(front, fitted.returns("SPX")[:count])[0, 1] < -0.9
    assert np.corrcoef(front, fitted.returns("VIX")[:count])[0, 1] > 0.9
    assert np.corrcoef(front, fitted.pivot_moves("SPX")[1, :count])[0, 1] > 0.9


def test_a_root_leaves_the_other_names_as_they_were(fitted):
    for name, moves in build(None).to_columns().items():
        np.testing.assert_array_equal(fitted.to_columns()[name], moves)


def test_a_curve_uses_nothing_later(fitted):
    assert build(changed(curve(), "2020-06-01", slice(None), 3)).id == fitted.id


def test_a_spread_follows_its_own_variance_daily(fitted):
    front = np.searchsorted(EXPIRIES, np.datetime64(LATER))
    calm = build(curve(), LATER, previous=fitted)
    squeezed = build(changed(curve(), LATER, front, 1.3), LATER, previous=fitted)
    assert squeezed.record.refit.day == REFIT
    days = (EXPIRIES[front] - np.datetime64(LATER)).astype(int)
    before, after = ((month(s, days) - month(s, days + 30)).std() for s in (calm, squeezed))
    assert after > 2 * before
    np.testing.assert_array_equal(month(squeezed, 150), month(calm, 150))


def test_skipping_a_day_of_futures_changes_nothing(fitted):
    stepped = build(curve(), date(2020, 6, 5), previous=fitted)
    stored = scenario_set_from_bytes(scenario_set_to_bytes(stepped))
    assert build(curve(), LATER, previous=stored).id == build(curve(), LATER, previous=fitted).id


def test_a_refit_of_a_curve_is_phased_in(fitted):
    before = build(curve(), date(2020, 6, 29), previous=fitted)
    after = build(curve(), END, previous=before)
    assert after.record.refit.day == END and "VX:90d:shock" in after.record.refit.carried
    for days in (10, 90, 200):
        tails = [np.sort(month(one, days))[-20:].mean() for one in (before, after)]
        assert tails[1] == pytest.approx(tails[0], rel=0.1)


def test_a_curves_moves_are_bounded(fitted):
    wild = build(changed(curve(), LATER, slice(None), 1000), LATER, previous=fitted)
    assert np.abs(month(wild, 30)).max() == pytest.approx(np.log(4))


def test_one_negative_price_leaves_the_curve_in_returns():
    day, history = np.searchsorted(DATES, np.datetime64("2020-04-14")), curve("CL")
    contract = np.searchsorted(EXPIRIES, DATES[day + 1])
    usual = build(history)
    history.prices[day, contract] *= -2
    on_the_day = build(history, DATES[day].item())
    assert on_the_day.futures_curve("CL").absolute
    third = np.interp(90, DAYS_LEFT[day, contract:][:8], history.prices[day, contract:][:8])
    assert month(on_the_day, 90, "CL").std() / third == pytest.approx(0.028, rel=0.25)
    assert (
        not build(history, DATES[day + 1].item(), previous=on_the_day).futures_curve("CL").absolute
    )
    floors = [one.record.variances["CL:1d:shock"].floor for one in (usual, build(history))]
    assert floors[1] < 4 * floors[0]


def test_a_curve_around_zero_is_in_price_changes():
    history = replace(curve("SP"), prices=np.log(curve().prices) - 5.2)
    scenarios = build(history)
    assert scenarios.futures_curve("SP").absolute
    assert month(scenarios, 90, "SP").std() == pytest.approx(0.028, rel=0.2)


def test_a_curves_stress_is_real_where_it_can_be(fitted):
    rows = dict(zip(fitted.stress_names, month(fitted, 90, rows=slice(-4, None)), strict=True))
    two_days = MARKET[np.searchsorted(DATES, np.datetime64("2020-03-11")) :][:2].sum()
    assert fitted.record.futures["VX"].replayed == ("March 2020",)
    assert rows["March 2020"] == pytest.approx(loading(90) * two_days, abs=3 * NOISE)
    # The VIX triples, and the month's beta to it is -2 × -5 / (25 + 1).
    assert rows["October 1987"] == pytest.approx(np.log(3) * 10 / 26, rel=0.05)
    assert build(curve(), date(2020, 3, 11)).record.futures["VX"].replayed == ()


def test_a_commoditys_stress_is_by_beta_or_as_stated():
    stress = {"Fall": Stress(market=-0.1), "Glut": Stress(market=0.0, moves={"CL": -0.3})}
    scenarios = build(curve("CL"), settings=ScenarioSettings(count=2000, stress=stress))
    fall, glut = month(scenarios, 120, "CL", slice(-2, None))
    assert fall == pytest.approx(loading(120) * np.log(0.9), rel=0.05)
    assert glut == pytest.approx(np.log(0.7) * loading(120) / loading(30), rel=0.05)


def test_short_and_stale_curves_are_flagged(fitted):
    def days(rows):
        return replace(curve(), dates=DATES[rows], prices=curve().prices[rows])

    assert fitted.futures_warning("VX") is None
    assert "ends on" in build(days(slice(0, 400))).futures_warning("VX")
    assert "has only 97 days" in build(days(slice(-120, None))).futures_warning("VX")
    for unusable in (days(slice(-50, None)), days(slice(-5, None)), curve(months=1)):
        scenarios = build(unusable)
        assert scenarios.futures_roots == () and "not used" in scenarios.futures_warning("VX")
    forgotten = build(None, LATER, previous=fitted)
    assert f"ends on {REFIT}" in forgotten.futures_warning("VX")
    np.testing.assert_array_equal(month(forgotten, 30), month(fitted, 30))
    assert build(curve(), LATER, previous=forgotten).futures_warning("VX") is None


def test_a_new_root_brings_a_refit_and_a_missing_one_stops_it(fitted):
    assert build(curve(), LATER, previous=build(None)).record.refit.day == LATER
    with pytest.raises(Unusable, match="--futures does not give VX"):
        build(None, END, previous=fitted)


def test_futures_alone_make_a_set():
    first = calibrate([], SETTINGS, futures=[curve(), curve("CL")], as_of=REFIT)
    later = calibrate([], SETTINGS, futures=[curve(), curve("CL")], as_of=LATER, previous=first)
    assert (later.market, later.futures_roots, later.as_of) == ("CL=F", ("CL", "VX"), LATER)
    assert later.record.refit.day == REFIT


def test_a_csv_holds_a_curves_moves_and_not_its_shocks(fitted):
    copy = ScenarioSet.from_columns(fitted.to_columns(), fitted.stress_names)
    np.testing.assert_array_equal(copy.futures_curve("VX").moves, fitted.futures_curve("VX").moves)
    assert copy.symbols == fitted.symbols == ("SPX", "VIX")


def test_curves_that_make_no_sense_are_refused():
    for history, message in [
        (replace(curve(), expiries=EXPIRIES[::-1]), "order of expiry"),
        (replace(curve(), expiries=EXPIRIES - 5), "after its contract's expiry"),
        (replace(curve(), dates=DATES[1:]), "a row for each date"),
        (replace(curve(), prices=curve().prices * np.inf), "none infinite"),
    ]:
        with pytest.raises(Unusable, match=message):
            build(history)
