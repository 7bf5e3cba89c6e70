"""The Prometheus metrics. Labels hold only the names of links and fixed words."""

from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from jpeak.service.runtime.faults import log

LATENCY_BUCKETS_S = (0.25, 0.5, 1, 2, 5, 15, 60, 300, 3600)


class Metrics:
    def __init__(self, inbounds: Iterable[str]) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.received = self._counter("received", "Inputs stored and acknowledged.", "inbound")
        self.ecgs_received = self._counter("ecgs_received", "Inputs that were read as ECGs.", "inbound")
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
        for name in inbounds:
            self.received.labels(name)
            self.ecgs_received.labels(name)

    def quarantined(self, number: int, cause: str) -> None:
        self.ecgs.labels("quarantined").inc()
        log.warning("ECG %d: quarantined (%s); see jpeak status", number, cause)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"jpeak_{name}", meaning, labels, registry=self.registry)
