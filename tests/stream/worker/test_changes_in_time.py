"""Changes that wait, and corrections that come late, are the same on every worker."""

from tests.stream import small_house as house
from tests.stream.small_house import event, tick, trade
from tests.stream.worker.test_worker import GROUPS, simulated, two_workers

HOUR = 3600


@simulated
async def test_an_account_moves_to_another_worker_when_its_time_comes():
    workers, (first, second) = await two_workers()
    workers.send(event("member", HOUR, member="a", group=GROUPS[1], net_capital=1))
    workers.send(trade(2, 2, "a"))
    await workers.settle()
    assert first.groups() == [GROUPS[0]]
    workers.send(trade(HOUR, 2, "b"), trade(HOUR + 1, 3, "a"), tick(HOUR + 2, "ACME", 102))
    await workers.settle()
    assert (await second.margin("a")).net_asset_value == 600 and first.groups() == []


@simulated
async def test_a_late_settlement_and_a_late_split_survive_a_restart():
    workers, pair = await two_workers()
    put = {"symbol": "SPXW240314P05010000", "quantity": -1, "price": 10}
    workers.send(*(trade(2, "p", account, **put) for account in "ab"))
    await workers.settle()
    workers.send(event("day_close", 7 * HOUR, date="2024-03-14"))
    await workers.settle(10)
    workers.send(
        event("settlement", 8 * HOUR, symbol="SPX", date="2024-03-14", price=4990),
        event("split", 6.5 * HOUR, symbol="ACME", ratio=2),
    )
    for worker in [*pair, None]:
        await workers.settle()
        workers.send(
            tick(9 * HOUR, "ACME", price := 51 + len(workers.read("margin-updates")) / 100)
        )
        await workers.settle()
        for margin in house.last_margins(workers.read("margin-updates")).values():
            assert margin["settled"] == 1000 - 2000 - 10_000
            assert margin["net_asset_value"] == round(200 * price, 2)
        if worker:
            workers.kill(worker)
            workers.start()
    assert workers.read("dead-letters") == []
