"""Metrics of margins, draws and the fund. A worker names only the groups that it owns now."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ....core.fund.status import FundStatus
from ....schemas.risk import Greeks, MarginUpdate
from ..latest_results import LatestResults

_Figure = Callable[[MarginUpdate], float | None]


def gauge(
    name: str, text: str, labels: Sequence[str], rows: Iterable[tuple[Sequence[str], float | None]]
) -> Metric:
    """A figure that is unknown has no series, since a zero would be taken for a fact."""
    family = GaugeMetricFamily(f"marginwatch_{name}", text, labels=labels)
    for names, value in rows:
        if value is not None:
            family.add_metric(names, round(value, 2))
    return family


def _excess(margin: MarginUpdate) -> float | None:
    return margin.excess if margin.collateral_known else None


def _deficit(margin: MarginUpdate) -> float:
    return max(-(_excess(margin) or 0.0), 0.0)


_FIGURES: dict[str, tuple[str, _Figure]] = {
    "requirement": ("The margin required", lambda margin: margin.requirement),
    "risk_charge": ("The risk charge", lambda margin: margin.risk_charge),
    "excess": ("Known collateral less the requirement", _excess),
}


def _total(figure: _Figure, margins: Iterable[MarginUpdate]) -> float | None:
    known = [value for value in map(figure, margins) if value is not None]
    return sum(known) if known else None


class RiskMetrics(Collector):
    def __init__(self, latest: LatestResults) -> None:
        self._latest = latest

    def collect(self) -> Iterator[Metric]:
        latest, service = self._latest, self._latest.service
        most, owned, fund = (
            service.config.http.metric_names,
            set(service.groups()),
            service.fund_status(),
        )
        groups: dict[str, list[MarginUpdate]] = defaultdict(list)
        for margin in latest.margins.values():
            groups[margin.group].append(margin)
        # A group known only from a user's own stress engine has no owner, so every worker names it.
        draws = {
            group: amount
            for group, amount in latest.amounts_drawn(fund).items()
            if group in owned or not (group in groups or group in latest.draws)
        }
        named = sorted(draws, key=lambda group: (-draws[group], group))[:most]
        margins = [margin for group in owned for margin in groups.get(group, ())]
        margins.sort(key=lambda margin: (-_deficit(margin), -margin.requirement, margin.account))

        yield from _draws({group: draws[group] for group in named}, fund)
        yield from _groups({group: groups[group] for group in named if group in groups})
        yield from _accounts(margins[:most])
        yield from _totals(margins)
        if fund:
            yield from _fund(fund)
        left_out = [(["group"], len(draws) - len(named)), (["account"], len(margins[most:]))]
        yield gauge("names_omitted", "Names past http.metric_names.", ["label"], left_out)


def _draws(draws: dict[str, float], fund: FundStatus | None) -> Iterator[Metric]:
    rows = [([group], amount) for group, amount in draws.items()]
    yield gauge("projected_draw_dollars", "What a default would take.", ["group"], rows)
    net = [([group], fund.net_draws.get(group)) for group in draws] if fund else []
    yield gauge("net_draw_dollars", "The draw less the calls that count.", ["group"], net)


def _groups(groups: dict[str, list[MarginUpdate]]) -> Iterator[Metric]:
    for name, (text, figure) in _FIGURES.items():
        rows = [([group], _total(figure, margins)) for group, margins in groups.items()]
        yield gauge(f"group_{name}_dollars", f"{text}, over a group's accounts.", ["group"], rows)
    greeks = [
        ([group, greek], sum(getattr(margin.greeks, greek) for margin in margins))
        for group, margins in groups.items()
        for greek in Greeks.__struct_fields__
    ]
    yield gauge("group_greek_dollars", "A group's Greeks.", ["group", "greek"], greeks)


def _accounts(margins: list[MarginUpdate]) -> Iterator[Metric]:
    labels = ["group", "account"]
    for name, (text, figure) in _FIGURES.items():
        rows = [([margin.group, margin.account], figure(margin)) for margin in margins]
        yield gauge(f"account_{name}_dollars", f"{text}.", labels, rows)
    greeks = [
        ([margin.group, margin.account, greek], getattr(margin.greeks, greek))
        for margin in margins
        for greek in Greeks.__struct_fields__
    ]
    yield gauge("account_greek_dollars", "An account's Greeks.", [*labels, "greek"], greeks)


def _totals(margins: list[MarginUpdate]) -> Iterator[Metric]:
    """Over every account owned, named or not."""
    deficits = [deficit for deficit in map(_deficit, margins) if deficit]
    stale = {symbol for margin in margins for symbol in margin.stale}
    for name, text, value in (
        ("accounts", "Accounts margined here.", len(margins)),
        ("accounts_in_deficit", "Those short of known collateral.", len(deficits)),
        ("requirement_dollars", "Their requirements.", sum(one.requirement for one in margins)),
        ("deficit_dollars", "Their deficits.", sum(deficits)),
        ("unpriced_positions", "Left out of margins.", sum(len(one.unpriced) for one in margins)),
        ("stale_prices", "Underlyings held whose last price is old.", len(stale)),
    ):
        yield gauge(name, text, [], [([], value)])


def _fund(fund: FundStatus) -> Iterator[Metric]:
    for name, text, value in (
        ("size", "The clearing fund.", fund.fund_size),
        ("base", "Its base amount.", fund.base_amount),
        ("increases", "This month's increases.", fund.increases),
        ("call_line", "A draw of this much is called.", fund.call_line),
        ("increase_line", "A net draw above this increases the fund.", fund.increase_line),
        ("cover_2", "The two largest draws together.", fund.cover_2),
        ("minor_systemic", "The minor systemic draw at the last close.", fund.minor_systemic),
    ):
        yield gauge(f"fund_{name}_dollars", text, [], [([], value)])
