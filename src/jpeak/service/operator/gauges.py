"""The metrics that are read from the state at each scrape, and so survive a restart."""

import shutil
import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from jpeak.service.config.settings import Site
from jpeak.service.operator import status
from jpeak.service.outbound import queues
from jpeak.service.runtime.metrics import Metrics
from jpeak.service.state.database import State
from jpeak.service.state.queries import lists, overview
from jpeak.service.state.room import spare_bytes
from jpeak.service.state.tables import audit, links


def make_metrics(state: State, site: Site) -> Metrics:
    metrics = Metrics(link.name for link in site.inbound)
    metrics.registry.register(_Stored(state, site))
    return metrics


class _Stored(Collector):
    def __init__(self, state: State, site: Site) -> None:
        self._state, self._site = state, site

    def collect(self) -> Iterator[GaugeMetricFamily]:
        queued = GaugeMetricFamily("jpeak_queued", "Messages still to be sent.", labels=["destination"])
        parked = GaugeMetricFamily("jpeak_parked", "Messages that wait for the operator.", labels=["destination"])
        oldest = GaugeMetricFamily("jpeak_oldest_queued_seconds", "Age of the oldest.", labels=["destination"])
        paused = GaugeMetricFamily("jpeak_paused", "1 while the operator has it paused.", labels=["destination"])
        for queue in queues.of_site(self._state, self._site):
            label = [queue.name if queue.configured else f"{queue.name} (removed {queue.kind})"]
            queued.add_metric(label, queue.queued)
            parked.add_metric(label, queue.parked)
            oldest.add_metric(label, time.time() - queue.oldest_at if queue.oldest_at else 0)
            paused.add_metric(label, queue.pause is not None)
        yield from (queued, parked, oldest, paused)
        yield from self._urgent()
        yield GaugeMetricFamily("jpeak_shadow", "1 in shadow mode.", self._site.mode == "shadow")
        rejected = GaugeMetricFamily(
            "jpeak_rejected_withdrawals", "Withdrawn results that are still in a chart.", labels=["destination"]
        )
        stuck = Counter(row.destination for row in overview.rejected_withdrawals(self._state))
        for name in sorted({link.name for link in self._site.outbound} | stuck.keys()):
            rejected.add_metric([name], stuck[name])
        yield rejected
        doubt = audit.is_clock_in_doubt(self._state)
        yield GaugeMetricFamily("jpeak_clock_in_doubt", "1 while retention refuses a jump of the clock.", doubt)
        failing = GaugeMetricFamily("jpeak_link_failing", "1 while the status shows an error.", labels=["side", "link"])
        troubles = links.troubles(self._state)
        for side, configured in (("inbound", self._site.inbound), ("outbound", self._site.outbound)):
            for link in configured:
                failing.add_metric([side, link.name], (side, link.name) in troubles)
        yield failing
        counts = status.counts(self._state)
        for name, meaning in (
            ("waiting", "ECGs that wait for analysis."),
            ("quarantined", "Inputs in quarantine."),
            ("manual_review", "Results on the manual-review list."),
            ("held", "Inputs that are held for their patient ID, or in a conflict."),
            ("conflicts", "Results whose comparison the operator should look into."),
            ("corrections", "Corrections that the operator has not dismissed."),
        ):
            yield GaugeMetricFamily(f"jpeak_{name}", meaning, counts[name])
        yield GaugeMetricFamily("jpeak_free_bytes", "Room for the state.", shutil.disk_usage(self._state.folder).free)
        spare = spare_bytes(self._site, self._state.folder, counts["waiting"])
        yield GaugeMetricFamily("jpeak_spare_bytes", "Room for new ECGs. At 0 they are refused.", spare)

    def _urgent(self) -> Iterator[GaugeMetricFamily]:
        now, since = time.time(), lists.urgent_undelivered(self._state)
        undelivered = GaugeMetricFamily(
            "jpeak_urgent_undelivered_seconds",
            "Age of the oldest queued or parked urgent result.",
            labels=["destination"],
        )
        for name in sorted({link.name for link in self._site.outbound} | since.keys()):
            undelivered.add_metric([name], now - since.get(name, now))
        yield undelivered
        # Without the review page, results are read elsewhere.
        count, oldest = lists.urgent_unread(self._state) if self._site.review else (0, None)
        yield GaugeMetricFamily("jpeak_urgent_unread", "Live urgent results that no physician has signed.", count)
        yield GaugeMetricFamily("jpeak_urgent_unread_seconds", "Age of the oldest of those.", now - (oldest or now))
