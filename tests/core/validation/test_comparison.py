from marginwatch.cli.commands.compare import Switch
from marginwatch.core.validation.comparison import SWITCHES, compare, without
from marginwatch.core.validation.track import PARTS
from marginwatch.schemas.config import Config


def run(**accounts):
    return {name: (kind, dict.fromkeys(PARTS, size)) for name, (kind, size) in accounts.items()}


def test_by_account_by_kind_and_in_all():
    base = run(A=("firm", 100), B=("customer", 0), C=("firm", 300))
    other = run(A=("firm", 50), B=("customer", 10), C=("firm", 450))
    found = [
        (one.level, one.name, one.other["risk_charge"], one.change) for one in compare(base, other)
    ]
    assert found == [
        ("account", "A", 50, -0.5),
        ("account", "B", 10, None),
        ("account", "C", 450, 0.5),
        ("kind", "customer", 10, None),
        ("kind", "firm", 500, 0.25),
        ("total", "all", 510, 510 / 400 - 1),
    ]


def test_each_switch_turns_off_its_own_setting():
    assert set(Switch) == set(SWITCHES)
    for at, switch in enumerate(Switch):
        config = without(Config(), switch)
        settings = [
            config.margin.volatility_moves,
            config.scenarios.scale_factors,
            config.scenarios.variance_floor,
            config.liquidation.enabled,
        ]
        assert settings == [place != at for place in range(4)]
