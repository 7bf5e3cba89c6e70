"""Reads what was stored of a result, to draw it or to compare with it. Nothing here analyses."""

import codecs
import hashlib
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from jpeak.analysis.prior import as_prior
from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.reading import read
from jpeak.result import Prior, Result
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.builds import Source
from jpeak.service.records.rows import Version
from jpeak.service.state import packing
from jpeak.service.state.database import State
from jpeak.service.state.tables import analyses, ecgs, results, versions
from jpeak.wire import hl7


def source_of(state: State, version: Version) -> Source:
    row = ecgs.get(state, version.ecg_id)
    path = state.inputs / row.file if row and row.file else None
    return Source(path, row.charset if row else None, version.envelope)


def as_signed(state: State, version: Version) -> Result | None:
    """The findings that a signed version reports, with the decision applied."""
    if version.decision is None:
        return None
    analysis_id, _ = versions.analysis_of(state, version.result_id, version.number)
    return None if analysis_id is None else version.decision.applied_to(analyses.result(state, analysis_id))


def prior_of(state: State, result_id: str | None) -> Prior | None:
    """What a later ECG is compared with: the result as it was signed, if it was. It outlasts the input."""
    row = results.get(state, result_id)
    if row is None or row.analysis_id is None:
        return None
    last = versions.current(state, row.id)
    if versions.is_held(last):  # a signature that may still be undone is not quoted
        last = versions.get(state, row.id, last.number - 1)
    analysis = analyses.get(state, row.analysis_id)
    if analysis.has_evidence:
        own = packing.unpack(Result, analysis.content)
        read = as_prior(last.decision.applied_to(own) if last.decision else own)
        # An alert that a physician dismissed is still a repeat when jpeak raises it again.
        prior: Prior | None = replace(read, priority_reasons=own.priority_reasons)
    else:
        prior = results.older_prior(state, row.id)
    if prior and last.decision:
        prior = replace(prior, verdict=last.decision.verdict, signed=True)
    return prior and replace(prior, acquired_at=datetime.fromisoformat(row.acquired_at) if row.acquired_at else None)


def document(state: State, version: Version, name: str) -> bytes | None:
    """The "json" or "pdf" of a version, from when it is built until retention deletes it."""
    return versions.document(state, version.ecg_id, version.prefix + name)


def drawable(analysed: Analysed, source: Source, time_zone: str) -> tuple[Ecg, Result]:
    """The stored ECG and findings under a version's envelope, as every output takes them. Raises ReadError or OSError.

    Only a result with no stored strip has its input read: one from an older release, or one whose ECG came again after
    retention.
    """
    if analysed.strip:
        ecg, result = packing.joined(analysed.result, analysed.strip)
    else:
        ecg, result = read_source(source), analysed.result
    ecg = in_site_zone(source.envelope.around(ecg), time_zone)
    whose = replace(result.source, patient_id=ecg.patient.id or None, acquired_at=ecg.acquisition.time)
    return ecg, replace(result, source=whose)


def read_source(source: Source) -> Ecg:
    """The input as it came, without the version's envelope."""
    if source.path is None:
        raise ReadError("the ECG has passed the retention period; have it sent again")
    return read_input(source.path.read_bytes(), source.charset)


def read_input(data: bytes, charset: str | None) -> Ecg:
    if not charset or not hl7.looks_like_hl7(data):
        return read(data)
    # The reader knows no site's character set, but it does believe a byte-order mark.
    lines = [line.line for part in hl7.split_messages(data) for line in hl7.parse(part, charset).segments]
    ecg = read(codecs.BOM_UTF8 + hl7.encode(lines))
    return replace(ecg, source=replace(ecg.source, sha256=hashlib.sha256(data).hexdigest()))


def in_site_zone(ecg: Ecg, time_zone: str) -> Ecg:
    time = ecg.acquisition.time
    return replace(ecg, acquisition=replace(ecg.acquisition, time=time and site_time(time, time_zone)))


def site_time(time: datetime, time_zone: str) -> datetime:
    """In the site's zone, if it has one. A time with no offset is taken to be in it already."""
    if time_zone:
        zone = ZoneInfo(time_zone)
        with suppress(OverflowError):  # a cart's clock at the very end of the calendar
            local = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)
            if len(f"{local:%z}") == len("+0000"):  # a date before time zones has an offset that no format can hold
                return local
    return time
