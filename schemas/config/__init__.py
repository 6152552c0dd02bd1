"""The configuration: one TOML file, a table for each module here."""

from msgspec import field

from .fund import FundSettings
from .http import HttpSettings
from .margin import MarginSettings
from .scenarios import ScenarioSettings
from .section import Section
from .stream import StreamSettings


class Config(Section, frozen=True, kw_only=True):
    margin: MarginSettings = field(default_factory=MarginSettings)
    scenarios: ScenarioSettings = field(default_factory=ScenarioSettings)
    fund: FundSettings = field(default_factory=FundSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
