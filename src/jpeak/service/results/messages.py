"""Says what a worker must build for a version, and stores and queues what it has built."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace

from jpeak.export.stamp import Sent, Stamp
from jpeak.export.versions import BLANK
from jpeak.service.config import processing_ids
from jpeak.service.config.settings import Site
from jpeak.service.records.arrivals import Analysed, Failed
from jpeak.service.records.builds import Build, MadeFor, Message, Recipient, Rendered, Route
from jpeak.service.records.environment import Environment, Mode
from jpeak.service.records.rows import DeliveryRow, DeliveryState, EcgState, ResultRow, Version
from jpeak.service.results import changes, replay, routing, stored
from jpeak.service.state.codec import encode
from jpeak.service.state.database import State
from jpeak.service.state.tables import analyses, audit, deliveries, ecgs, results, versions


def job(state: State, version: Version) -> Build:
    history = versions.of_result(state, version.result_id)[: version.number - 1]
    study_uid = next((each.study_uid for each in reversed(history) if each.study_uid), version.study_uid)
    stamp = Stamp(version.result_id, version.time, version.status, version.control_id, version.decision, (), study_uid)
    only = tuple((row.destination, row.format) for row in _rebuilding(state, version)) if version.built else None
    build = Build(stored.source_of(state, version), stamp, recipients=_recipients(state, version, history), only=only)
    result = results.existing(state, version.result_id)
    environment = Environment(result.mode, result.processing_id)
    build = replace(build, environment=environment, made_for=_made_for(state, result.id))
    if version.status == "withdrawn":
        return build
    analysis_id, is_due = versions.analysis_of(state, version.result_id, version.number)
    if is_due:
        build = replace(build, analyse=True, prior=stored.prior_of(state, version.prior_id))
    if analysis_id is None:
        return build
    analysed = analyses.load(state, analysis_id)
    return replace(build, stored=analysed, pdf=_irreplaceable_pdf(state, version, analysis_id, analysed))


def store(state: State, version: Version, build: Build, built: Rendered | Failed, routes: Sequence[Route]) -> list[str]:
    """Store a version's documents and queue its messages, in one transaction. Returns why any were not built."""
    with state.transaction():
        if encode(versions.get(state, version.result_id, version.number).envelope) != encode(version.envelope):
            return []  # the patient was merged meanwhile, so it is built again
        if isinstance(built, Failed):
            row = results.existing(state, version.result_id)
            known = build.stored.result if build.stored else replace(BLANK, verdict=row.verdict, priority=row.priority)
            planned = routing.messages(routes, build, known, build.stamp.study_uid)
            messages = [replace(message, fault=built.reason) for message, _, _ in planned]
        else:
            messages = list(built.messages)
            if version.status != "withdrawn":
                _store_findings(state, version, built)
        if version.built:
            _store_rebuilt(state, version, build.only or (), messages, built)
        else:
            _store_first(state, version, messages, built)
    return [message.fault for message in messages if message.fault]


def queue_again(state: State, result: ResultRow, site: Site, destination: str | None) -> int:
    """Have the last version built and sent again: where it was meant for, or to `destination`. Raises ChangeError."""
    if result.mode != Mode.LIVE:
        how = "in shadow mode" if result.mode == Mode.SHADOW else "by backfill"
        raise changes.ChangeError(f"result {result.id} was made {how}, so it is never sent")
    version = versions.current(state, result.id)
    if not version.built:
        raise changes.ChangeError(f"the last message of result {result.id} is not built yet, and will be sent then")
    before = deliveries.of_version(state, version)
    ecgs.reopen(state, version.ecg_id)
    count, made_for, now = 0, _made_for(state, result.id), processing_ids.of_destinations(site)
    for link in site.outbound:
        first = now[link.name] if result.processing_id == "P" else result.processing_id
        then = made_for.get((link.name, link.kind), MadeFor(first, ""))
        if then.processing_id != now[link.name] and then.address != link.address:
            if link.name == destination:
                raise changes.ChangeError(
                    f"result {result.id} was made for processing ID {then.processing_id}, and {link.name} has"
                    f" {now[link.name]}"
                )
            continue
        last: dict[str, DeliveryRow | None] = {row.format: row for row in before if row.destination == link.name}
        if link.name == destination and result.status != "withdrawn":
            last = dict.fromkeys(link.formats) | last
        for name, row in last.items():
            is_unsent = row is not None and row.state.is_on_its_way
            if destination in (None, link.name) and not is_unsent and (name == "hl7" or not result.training):
                for each in _parked(state, result.id):
                    if (each.destination, each.format) == (link.name, name):
                        deliveries.cancel(state, each.id)
                message = Message(link.name, link.kind, link.address, name, "", bool(row and row.takes_back))
                message = replace(message, processing_id=then.processing_id)
                deliveries.add(state, version, result.recording, message, DeliveryState.REBUILDING, None, time.time())
                count += 1
    return count


def _irreplaceable_pdf(state: State, version: Version, analysis_id: int, analysed: Analysed) -> bytes | None:
    """The PDF that an older release made for this version, unless a merge has outdated it. It has the evidence."""
    analysis = analyses.get(state, analysis_id)
    is_own = analysis.version == version.number and analysed.result.source.patient_id == version.envelope.patient.id
    return stored.document(state, version, "pdf") if is_own and not analysis.has_evidence else None


def _store_findings(state: State, version: Version, built: Rendered) -> None:
    analysis_id, _ = versions.analysis_of(state, version.result_id, version.number)
    if built.analysed:
        analysis_id = changes.take_reanalysis(state, version, built.analysed, analysis_id)
    assert analysis_id is not None
    versions.set_analysis(state, version, analysis_id)
    study_uid = version.study_uid if version.built and version.study_uid else built.study_uid
    versions.set_sent(state, version, study_uid, [*version.observations.split(), *built.observations])


def _store_first(state: State, version: Version, messages: Sequence[Message], built: Rendered | Failed) -> None:
    result, ecg = results.existing(state, version.result_id), ecgs.get(state, version.ecg_id)
    assert ecg is not None
    versions.mark_built(state, version)
    if version.decision and version.number == result.version:
        changes.requote(state, version)
    in_doubt = replay.is_without_database(state, ecg)
    arrived = ecg.state == EcgState.WAITING and ecg.result_id == result.id
    if arrived:
        ecgs.settle(state, ecg.id, EcgState.DONE, built.reason if isinstance(built, Failed) else None)
    if isinstance(built, Rendered):
        for name, content in built.documents.items():
            versions.add_document(state, ecg.id, version.prefix + name, content)
    for row in _parked(state, result.id):  # each message is whole, so it replaces an earlier one that was refused
        if not row.takes_back:
            deliveries.cancel(state, row.id)
    deliveries.cancel_failing(state, result.id)
    for message in messages:
        status = DeliveryState.QUEUED
        if result.status == "withdrawn" and not message.takes_back:
            status = DeliveryState.CANCELLED
        elif message.fault:
            status = DeliveryState.PARKED
            audit.record(state, "parked", ecg.id, f"{message.format} to {message.destination}: not built")
        document = None if message.fault else version.prefix + message.document
        queued_at = ecg.received_at if arrived else time.time()
        deliveries.add(state, version, result.recording, message, status, document, queued_at)
    replay.apply_receipts(state, result.id)
    if in_doubt:
        replay.park(state, version)


def _store_rebuilt(
    state: State,
    version: Version,
    asked: Collection[tuple[str, str]],
    messages: Sequence[Message],
    built: Rendered | Failed,
) -> None:
    """Give the deliveries that asked for it a new message. Every other delivery keeps its bytes."""
    by_target = {(message.destination, message.format): message for message in messages}
    for row in _rebuilding(state, version):
        if (row.destination, row.format) not in asked:  # it asked while the others were being built
            continue
        message, words = by_target.get((row.destination, row.format)), f"{row.format} to {row.destination}"
        if message is None or message.fault or isinstance(built, Failed):
            fault = message.fault if message else "the destination no longer takes this message"
            deliveries.conclude(state, row.id, DeliveryState.PARKED, None, fault)
            audit.record(state, "parked", version.ecg_id, f"{words}: not built")
        else:
            versions.add_document(state, version.ecg_id, f"rebuilt/{row.id}", built.documents[message.document])
            deliveries.queue_rebuilt(state, row.id, f"rebuilt/{row.id}", version.envelope.patient.id)
            audit.record(state, "rebuilt", version.ecg_id, words)


def _parked(state: State, result_id: str) -> list[DeliveryRow]:
    return [row for row in deliveries.of_result(state, result_id) if row.state == DeliveryState.PARKED]


def _rebuilding(state: State, version: Version) -> list[DeliveryRow]:
    return [row for row in deliveries.of_version(state, version) if row.state == DeliveryState.REBUILDING]


def _made_for(state: State, result_id: str) -> dict[tuple[str, str], MadeFor]:
    return {
        (row.destination, row.kind): MadeFor(row.processing_id, row.address)
        for row in deliveries.of_result(state, result_id)
        if row.processing_id
    }


def _recipients(state: State, version: Version, history: Sequence[Version]) -> tuple[Recipient, ...]:
    """The destinations that may hold an earlier version, or are still to get one."""
    found: dict[tuple[str, str], Recipient] = {}
    for each in history:
        for row in deliveries.of_version(state, each):
            may_hold = bool(row.exposures) or row.state.is_on_its_way
            if row.takes_back or not (may_hold or row.state == DeliveryState.PARKED):
                continue
            key = (row.destination, row.kind)
            earlier = found[key].earlier if key in found else ()
            sent = Sent(each.control_id, row.format, each.study_uid, tuple(each.observations.split()))
            found[key] = Recipient(*key, row.address, (*earlier, sent) if may_hold and sent not in earlier else earlier)
    return tuple(found.values())
