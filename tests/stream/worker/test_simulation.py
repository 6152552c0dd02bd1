import os
from collections import Counter

from tests.stream.simulation import STEPS, run_seed

SEEDS = int(os.environ.get("SIMULATION_SEEDS", 200 if os.environ.get("CI") else 54))


def test_no_fault_at_any_step_loses_a_trade_or_changes_a_call():
    faults, calls = Counter(), Counter()
    for seed in range(SEEDS):
        met, made = run_seed(seed)
        faults, calls = faults + met, calls + made
    crashes = {(step, moment) for step, moment, fault in faults if fault == "crash"}
    assert crashes == {(step, when) for step in STEPS.values() for when in ("before", "after")}
    assert {"projected_draw", "margin_deficit", "fund_increase", "committee"} <= calls.keys()


def test_a_seed_always_plays_out_the_same():
    assert run_seed(7) == run_seed(7)
