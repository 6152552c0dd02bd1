import tomllib
from pathlib import Path
from typing import Annotated

import pytest
from msgspec import Meta, field, inspect

from marginwatch.files.settings import writing as config_text
from marginwatch.files.settings.loading import ROOT, load_config, setting_names, variable_name
from marginwatch.files.settings.writing import as_markdown, as_toml
from marginwatch.schemas.config import Config
from marginwatch.schemas.config.section import Section
from marginwatch.schemas.errors import Unusable

TEXT = "# für mich\n[margin]\nconfidence = 0.98\n[scenarios.default_name]\nvolatility = 1\n"


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("\n", "\r"),
        TEXT.upper(),
        TEXT.replace(" =", "\xa0=").replace("default_name", "default-name"),
        TEXT.replace("0.98", '"0.98"'),
        f"```toml\n{TEXT}```\n",
    ],
    ids=range(9),
)
def test_saved_forms(save, content):
    config = load_config(save(content, "c.toml"))
    assert (config.margin.confidence, config.scenarios.default_name.volatility) == (0.98, 1)
    assert config.margin.stress_confidence == 0.995


def test_variables_go_on_top(save, monkeypatch):
    for name, value in {
        "MARGIN_CONFIDENCE": "0.97",
        "MARGIN_VOLATILITY_MOVES": "False",
        "MARGIN_PIVOT_DELTAS": "0.1, 0.3, 0.7, 0.9",
        "SCENARIOS_DEFAULT_NAME_CORRELATION": "0.5",
        "SCENARIOS_PROXIES": '{ACME = "RUT"}',
        "FUND_INCREASE_DUE_TIME": "10:30:00",
        "SCENARIOS": "a flag's, as are the others",
        "BROKER": "127.0.0.1:1",
    }.items():
        monkeypatch.setenv(f"MARGINWATCH_{name}", value)
    config = load_config(save(TEXT))
    assert (config.margin.confidence, config.margin.volatility_moves) == (0.97, False)
    assert list(config.margin.pivot_deltas) == [0.1, 0.3, 0.7, 0.9]
    name = config.scenarios.default_name
    assert (name.volatility, name.correlation) == (1, 0.5)
    assert config.scenarios.proxies == {"ACME": "RUT"}
    assert config.fund.increase_due_time.minute == 30


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[margin]\nconfidense = 0.9", "did you mean `margin.confidence`"),
        ("[margn]\nconfidence = 0.9", "did you mean `margin`"),
        ("[fund]\nhorizon_days = 3", "did you mean `margin.horizon_days`"),
        ("[scenarios.stress.Mine]\nmarkt = -0.1", r"did you mean `scenarios.stress.Mine.market`"),
        ("[margin]\nconfidence = 99", "input.csv: margin.confidence: Expected `float` < 1"),
        ("[margin]\nconfidence = nan", "not a number"),
        ("[liquidation]\nminimum_per_contract = inf", "not a number"),
        ("[margin]\nconfidence = 0.9\nConfidence = 0.8", "set twice"),
        ("[margin]\nconfidence = 0,9", "not valid TOML.*line 2"),
        ("margin = 1", "margin: Expected"),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(Unusable, match=message):
        load_config(save(content))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("MARGINWATCH_MARGIN_CONFIDENCE", "MARGINWATCH_MARGIN_CONFIDENCE: margin.confidence"),
        ("MARGINWATCH_MARGIN_CONFIDENC", "did you mean MARGINWATCH_MARGIN_CONFIDENCE"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, message):
    monkeypatch.setenv(name, "high")
    with pytest.raises(Unusable, match=message):
        load_config(None)


def test_printed_settings_read_back(save):
    config = load_config(save(TEXT + '[scenarios.stress."Tech rout"]\nmoves = {"BRK.B" = -0.3}'))
    assert config != Config()
    assert load_config(save(as_toml(config))) == config


def test_no_two_settings_share_a_variable():
    names = setting_names(ROOT)
    assert len(set(map(variable_name, names))) == len(names)


def test_a_secret_is_never_printed(monkeypatch):
    secret = Meta(description="A password.", extra={"secret": True})

    class Hook(Section, frozen=True):
        name: str = "desk"
        token: Annotated[str, secret] = "swordfish"

    class Login(Section, frozen=True):
        password: Annotated[str, secret] | None = "swordfish"
        hooks: tuple[Hook, ...] = (Hook(),)

    class Settings(Section, frozen=True):
        login: Login = field(default_factory=Login)

    monkeypatch.setattr(config_text, "ROOT", inspect.type_info(Settings))
    printed = as_toml(Settings())
    assert "swordfish" not in printed
    assert tomllib.loads(printed) == {"login": {"hooks": [{"name": "desk"}]}}


def test_the_manuals_page_is_current_and_describes_every_setting():
    page = as_markdown()
    assert [line for line in page.splitlines() if line.endswith("|  |")] == []
    stored = (Path(__file__).parents[3] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert stored == page, "run: marginwatch config --markdown > docs/configuration.md"
