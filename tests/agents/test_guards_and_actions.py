"""A tick that a corporate action explains is not wild."""

import pytest

from tests.stream.small_house import event, last_margins, of_type, opening, replayed, tick

DAY = 86_400
ITSELF, KID = ({"symbol": symbol, "shares": 1} for symbol in ("ACME", "KID"))
DIVIDEND = event("corporate_action", DAY / 2, symbol="ACME", becomes=[ITSELF], cash=85)
SPIN_OFF = event("corporate_action", DAY / 2, symbol="ACME", becomes=[ITSELF, KID])
FIRST, SECOND = (event("split", day * DAY, symbol="ACME", ratio=0.1) for day in (0.5, 4.5))


@pytest.mark.parametrize(
    "events",
    [
        [DIVIDEND, tick(DAY, "ACME", 16)],
        [tick(DAY, "ACME", 16), DIVIDEND],
        [SPIN_OFF, tick(DAY, "ACME", 16), tick(DAY, "KID", 85)],
        [FIRST, tick(DAY, "ACME", 1000), SECOND, tick(5 * DAY, "ACME", 10_100)],
    ],
)
async def test_the_first_tick_after_an_action_counts(events):
    held = event("positions", account="a", positions=[{"symbol": "ACME", "quantity": 100}])
    results = await replayed([*opening(), held, *events])
    assert not [one for one in of_type(results, "rejected") if "wild" in one["reason"]]
    assert last_margins(results)["a"]["net_asset_value"] == 10_100
