"""Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..house import House


class _Pipeline(Collector):
    def __init__(self, house: House) -> None:
        self._house = house

    def collect(self) -> Iterator[Metric]:
        now = self._house.measurements()
        for name, text, counts in (
            ("events", "Events admitted.", now.events),
            ("results", "Results emitted.", now.results),
        ):
            family = CounterMetricFamily(f"marginwatch_{name}", text, labels=["type"])
            for kind, count in sorted(counts.items()):
                family.add_metric([kind], count)
            yield family
        for name, text, value in (
            ("lag_events", "Events sent to Kafka and not yet applied.", now.lag),
            ("held_ticks", "Wild ticks that wait for a second.", now.held_ticks),
            ("stalest_margin_seconds", "The oldest unreported change.", now.stalest_seconds),
        ):
            yield GaugeMetricFamily(f"marginwatch_{name}", text, value)


def registry_of(house: House) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Pipeline(house))
    latency = Histogram(
        "marginwatch_latency_seconds", "From an event's arrival to its results.", registry=registry
    )
    house.latencies.subscribe(latency.observe)
    return registry
