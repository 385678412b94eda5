"""A run's status as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from tieline.live.status import Status

_COUNTERS = {
    "steps": "Steps that are over.",
    "degraded_steps": "Steps in which some node did not do its part.",
    "skipped_steps": "Steps that were not decided in their slot.",
    "estimated_steps": "Steps whose figures include an estimate for homes that were not heard.",
    "messages": "Messages on all links.",
    "wire_bytes": "Bytes on all links.",
    "closed_loop_cost": "The squared distance from flat demand, in kW².",
    "no_control_cost": "The same with no control, in kW².",
    "score": "The run's figure by its aim: that distance, or the bills.",
    "no_control_score": "The same with no control, or today's bills.",
    "overload_kwh": "Energy beyond the limits, with an estimate for homes that were not heard.",
}
# These may fall, as bills do when homes export. A run has those that apply to it.
_MONEY = {
    "bill": "What the homes that were heard have paid so far.",
    "today_bill": "What they would have paid under today's rules.",
    "unmet_kwh": "Energy that cars have left without.",
}
_GAUGES = {
    "homes": ("homes", "Households that belong to the microgrid."),
    "homes_heard": ("heard", "Households that reported the last step."),
    "demand_kw": ("exchanged_kw", "Demand in the last step, with batteries, lines and estimate."),
    "net_kw": ("net_kw", "Load less generation in the last step, with the estimate."),
    "estimated_kw": ("estimated_kw", "The estimate for homes not heard in the last step."),
    "reference_kw": ("reference_kw", "The demand that was aimed at."),
    "stored_kwh": ("stored_after_kwh", "Energy in the batteries."),
    "import_limit_kw": ("import_limit_kw", "The transformer's limit on import."),
    "export_limit_kw": ("export_limit_kw", "The transformer's limit on export."),
}


class _Of(Collector):
    def __init__(self, status: Status | None) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        is_healthy = bool(status and status["healthy"])
        yield GaugeMetricFamily("tieline_healthy", "Whether the grid is under control.", is_healthy)
        if not status:
            return
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"tieline_{name}", meaning, status[name])
        for name, meaning in _MONEY.items():
            if status[name] is not None:
                yield GaugeMetricFamily(f"tieline_{name}", meaning, status[name])
        for name, (key, meaning) in _GAUGES.items():
            family = GaugeMetricFamily(f"tieline_{name}", meaning, labels=["microgrid"])
            for microgrid in status["microgrids"]:
                value = microgrid[key]
                if (
                    last := (value or [None])[-1] if isinstance(value, list) else value
                ) is not None:
                    family.add_metric([microgrid["name"]], last)
            yield family


def exposition(status: Status | None) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Of(status))
    return generate_latest(registry)
