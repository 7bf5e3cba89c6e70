"""For `jpeak check`: what starting with the present settings will do to what is stored and queued."""

from collections import Counter
from collections.abc import Iterator

from jpeak.service.config import processing_ids
from jpeak.service.config.settings import Site
from jpeak.service.outbound import queues
from jpeak.service.records.environment import Mode
from jpeak.service.records.rows import EcgState
from jpeak.service.state.database import State
from jpeak.service.state.queries import lists, overview
from jpeak.service.state.tables import links


def effects(state: State, site: Site) -> Iterator[tuple[str, str]]:
    """Each subject, with what will happen to it."""
    last, found = links.environment(state), queues.of_site(state, site)
    inputs, processing_id = overview.ecg_counts(state), processing_ids.of_site(site)
    pending = inputs[EcgState.WAITING] + inputs[EcgState.HELD] + inputs[EcgState.QUARANTINED]
    earlier = "The results made until then" + f", and those of {pending} waiting, held or quarantined ECG(s)," * bool(
        pending
    )
    if last and last.mode == Mode.SHADOW and site.mode == "live":
        yield "mode", f"changes from shadow to live at the next start. {earlier} are never sent, but are priors"
    elif last and last.mode == Mode.LIVE and site.mode == "shadow":
        yield "mode", "changes from live to shadow at the next start. Withdrawals and signatures then wait too"
    elif last and last.processing_id != processing_id:
        change = f"changes from {last.processing_id} to {processing_id} at the next start or reload"
        yield "processing ID", f"{change}. {earlier} keep {last.processing_id} in all their later versions"
    now = processing_ids.of_destinations(site)
    others: Counter[tuple[str, str]] = Counter()
    for name, kind, address, made_for, count in lists.unsent_by_processing_id(state):
        if (name := queues.name_at(name, kind, address, site.outbound) or "") and made_for != now[name]:
            others[name, made_for] += count
    for queue in found:
        subject = f"outbound {queue.name}"
        if not queue.configured:
            yield "state", queues.orphan_advice(queue)
        elif queue.pause:
            yield subject, f"paused {queue.pause}"
        if queue.configured and queue.queued:
            waits = "until the site is live" if site.mode == "shadow" else "until it is resumed" if queue.pause else ""
            fate = f"wait {waits}" if waits else f"go to {queue.address}"
            yield subject, f"{queue.queued} queued message(s) {fate}"
    for (name, made_for), count in others.items():
        yield (
            f"outbound {name}",
            f"{count} unsent message(s) were made for processing ID {made_for} and keep it, though this address now has"
            f" {now[name]}. To drop all that is unsent: jpeak retry --dismiss parked --destination {name} --all",
        )
