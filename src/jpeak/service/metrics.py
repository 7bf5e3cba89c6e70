"""The Prometheus metrics. Labels hold only the names of links and fixed words."""

import shutil
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from jpeak.service.config.settings import Site
from jpeak.service.faults import log
from jpeak.service.operator import status
from jpeak.service.room import spare_bytes
from jpeak.service.state import destinations
from jpeak.service.state.database import State

LATENCY_BUCKETS_S = (0.25, 0.5, 1, 2, 5, 15, 60, 300, 3600)


class Metrics:
    def __init__(self, state: State, site: Site) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Stored(state, site))
        ProcessCollector(registry=self.registry)
        self.received = self._counter("received", "Inputs stored and acknowledged.", "inbound")
        self.refused = self._counter("refused", "Connections and inputs turned away.", "inbound", "cause")
        self.discarded = self._counter("discarded", "DICOM objects that were not ECGs.", "inbound")
        self.ecgs = self._counter("ecgs", "What became of the inputs.", "outcome")
        self.results = self._counter("results", "Results made.", "verdict")
        self.deliveries = self._counter("deliveries", "Attempts at delivery.", "destination", "outcome")
        self.workers_lost = self._counter("workers_lost", "Workers that crashed or hung.", "cause")
        self.connections = Gauge("jpeak_connections", "Open connections.", ["inbound"], registry=self.registry)
        self.healthy = Gauge("jpeak_healthy", "1 while /health answers 200.", registry=self.registry)
        self.reload_failed = Gauge("jpeak_reload_failed", "1 if the last SIGHUP failed.", registry=self.registry)
        self.certificate_expiry = Gauge(
            "jpeak_certificate_expiry_timestamp_seconds",
            "When a certificate that is in use expires.",
            ["side", "link", "key"],
            registry=self.registry,
        )
        self.latency = Histogram(
            "jpeak_delivery_seconds",
            "Time from arrival to delivery.",
            ["destination"],
            buckets=LATENCY_BUCKETS_S,
            registry=self.registry,
        )
        for link in site.inbound:
            self.received.labels(link.name)

    def quarantined(self, number: int, cause: str) -> None:
        self.ecgs.labels("quarantined").inc()
        log.warning("ECG %d: quarantined (%s); see jpeak status", number, cause)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"jpeak_{name}", meaning, labels, registry=self.registry)


class _Stored(Collector):
    """The figures that are read from the state at each scrape, and so survive a restart."""

    def __init__(self, state: State, site: Site) -> None:
        self._state, self._site = state, site

    def collect(self) -> Iterator[GaugeMetricFamily]:
        queued = GaugeMetricFamily("jpeak_queued", "Messages still to be sent.", labels=["destination"])
        parked = GaugeMetricFamily("jpeak_parked", "Messages that wait for the operator.", labels=["destination"])
        oldest = GaugeMetricFamily("jpeak_oldest_queued_seconds", "Age of the oldest.", labels=["destination"])
        paused = GaugeMetricFamily("jpeak_paused", "1 while the operator has it paused.", labels=["destination"])
        for queue in destinations.queues(self._state, self._site):
            label = [queue.name if queue.configured else f"{queue.name} (removed {queue.kind})"]
            queued.add_metric(label, queue.queued)
            parked.add_metric(label, queue.parked)
            oldest.add_metric(label, time.time() - queue.oldest_at if queue.oldest_at else 0)
            paused.add_metric(label, queue.pause is not None)
        yield from (queued, parked, oldest, paused)
        failing = GaugeMetricFamily("jpeak_link_failing", "1 while the status shows an error.", labels=["side", "link"])
        troubles = {tuple(row) for row in self._state.rows("SELECT side, link FROM troubles")}
        for side, links in (("inbound", self._site.inbound), ("outbound", self._site.outbound)):
            for link in links:
                failing.add_metric([side, link.name], (side, link.name) in troubles)
        yield failing
        counts = status.counts(self._state)
        for name, meaning in (
            ("waiting", "ECGs that wait for analysis."),
            ("quarantined", "Inputs in quarantine."),
            ("manual_review", "Results on the manual-review list."),
            ("held", "ECGs that are held for their patient ID."),
            ("conflicts", "Results whose comparison the operator should look into."),
            ("corrections", "Corrections that the operator has not dismissed."),
        ):
            yield GaugeMetricFamily(f"jpeak_{name}", meaning, counts[name])
        yield GaugeMetricFamily("jpeak_free_bytes", "Room for the state.", shutil.disk_usage(self._state.folder).free)
        spare = spare_bytes(self._site, self._state.folder, counts["waiting"])
        yield GaugeMetricFamily("jpeak_spare_bytes", "Room for new ECGs. At 0 they are refused.", spare)
