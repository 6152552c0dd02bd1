import json
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
FUTURES = ("--futures", f"VX={EXAMPLES / 'VX.csv'}")


def test_futures_from_calibrate_to_margin(marginwatch, tmp_path):
    path, book = tmp_path / "set", tmp_path / "book.jsonl"
    marginwatch("calibrate", *FUTURES, "--as-of", "2024-02-29", "-o", path)
    assert "rescaled" in marginwatch("calibrate", *FUTURES, "--previous", path, "-o", path).stderr
    assert "VX futures by days to expiry" in marginwatch("scenarios", path).stdout
    root = json.loads(marginwatch("scenarios", path, "--json").stdout.splitlines()[-1])
    rises = dict(zip(root["days"], root["quantiles_99"], strict=True))
    assert root["symbol"] == "VX" and rises[1] > rises[30] > rises[90] > 0

    events = [{"type": "account", "account": "a", "member": "m", "kind": "firm"}]
    for symbol, expiry, quantity in [("VXJ4", "2024-04-17", -100), ("VXM4", "2024-06-19", 100)]:
        future = {"kind": "future", "multiplier": 1000, "expiry": expiry}
        trade = {"trade_id": symbol, "account": "a", "quantity": quantity, "price": 20}
        events += [
            {"type": "instrument", "symbol": symbol, **future},
            {"type": "price", "symbol": symbol, "price": 20},
            {"type": "trade", "symbol": symbol, **trade},
        ]
    book.write_text("".join(json.dumps(e | {"ts": "2024-03-14T20:00:00Z"}) + "\n" for e in events))
    printed = marginwatch("replay", book, "--scenarios", path).stdout.splitlines()
    margin = [one for one in map(json.loads, printed) if one["type"] == "margin_update"][-1]
    # The front month's 99% rise, less the back month's, on $2m a leg.
    assert 0.7 < margin["risk_charge"] / (2e6 * (rises[30] - rises[90])) < 2.5
    assert margin["warnings"] == []


def test_calibrate_needs_some_history(marginwatch, tmp_path):
    assert "--futures" in marginwatch("calibrate", "-o", tmp_path / "set", status=2).stderr
