"""GE MUSE XML (`RestingECG`)."""

import re
import zlib

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Filters, Order, Patient
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_base64, from_int16
from jpeak_adapters._parts.dates import parse_date, recording_time
from jpeak_adapters._parts.details import cart_age, stated_sex, xml_reasons
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number, warn_unused_id
from jpeak_adapters._parts.groups import MAX_BEAT_S, check_starts, median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import is_yes, without_leads_off
from jpeak_adapters._parts.leads import Group, add_counts, check_declared, lead_of, stated_rate, uv_per_count

_MEASUREMENTS = {
    "hr_bpm": "VentricularRate",
    "pr_ms": "PRInterval",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "qtc_ms": "QTCorrected",
    "qtc_fridericia_ms": "QTcFrederica",
    "p_axis_deg": "PAxis",
    "qrs_axis_deg": "RAxis",
    "t_axis_deg": "TAxis",
}
_LEAD_FIELDS = (
    *("LeadID", "WaveFormData", "LeadDataCRC32", "LeadSampleSize", "LeadSampleCountTotal"),
    *("LeadAmplitudeUnitsPerBit", "LeadAmplitudeUnits", "LeadOffsetFirstSample", "LeadTimeOffset", "LeadOff"),
)
_DAY_FIRST = re.compile(r"(1[3-9]|[23]\d)-")


def recognises(file: Input) -> bool:
    return xml.root_name(file) == "RestingECG"


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    blocks = _blocks(root)
    (strip, off), (beat, beat_off) = (
        _waveform(blocks[kind]) if kind in blocks else (None, []) for kind in ("rhythm", "median")
    )
    person = xml.children(xml.find(root, "PatientDemographics"))
    test = xml.children(xml.find(root, "TestDemographics"))
    order = xml.children(xml.find(root, "Order"))
    measured = xml.children(xml.find(root, "RestingECGMeasurements", "OriginalRestingECGMeasurements"))
    filters = _filters(blocks.get("rhythm", blocks.get("median")))
    statements = _statements(xml.find(root, "Diagnosis", "OriginalDiagnosis"))
    reasons = xml_reasons(xml.find(root, "TestDemographics"), xml.find(root, "Order"))
    del root, blocks  # the samples then reuse the tree's memory, and fresh pages would cost a quarter of the time

    uv, sampling_hz = strip_or_beat(strip, beat)
    if not person.get("PatientID") and (person.get("SecondaryID") or test.get("SecondaryID")):
        warn_unused_id(file)
    born, taken = person.get("DateofBirth", ""), test.get("AcquisitionDate", "")
    # MUSE writes MM-DD-YYYY. If one date cannot be that, the order of the other is uncertain too.
    month_first = not (_DAY_FIRST.match(born) or _DAY_FIRST.match(taken))
    return Ecg(
        without_leads_off(uv, off if uv.size else beat_off, file),
        sampling_hz,
        patient=Patient(
            id=person.get("PatientID", ""),
            family_name=person.get("PatientLastName", ""),
            given_name=person.get("PatientFirstName", ""),
            birth_date=parse_date(born, "birth date", file, month_first=month_first),
            age_years=cart_age(person.get("PatientAge", ""), person.get("AgeUnits", ""), file),
            sex=stated_sex(person.get("Gender", ""), file),
        ),
        order=Order(
            placer_number=order.get("RequisitionNumber", ""),
            visit_number=order.get("HISVisitNumber", ""),
            account_number=order.get("HISAccountNumber", ""),
            reasons=reasons,
        ),
        acquisition=Acquisition(
            time=recording_time(taken, file, test.get("AcquisitionTime", ""), month_first=month_first),
            manufacturer="GE",
            device=test.get("AcquisitionDevice", ""),
            institution=test.get("SiteName", ""),
            cart_id=test.get("CartNumber", ""),
            department=test.get("LocationName") or test.get("Location", ""),
        ),
        filters=filters,
        cart=cart_findings(
            median_beat(beat, file),
            {name: number(measured.get(tag)) for name, tag in _MEASUREMENTS.items()},
            statements,
            bazett_by_default=True,
        ),
    )


def _blocks(root: xml.Element) -> dict[str, xml.Element]:
    """The first waveform of each type."""
    blocks: dict[str, xml.Element] = {}
    for block in xml.find_all(root, "Waveform"):
        kind = xml.text(block, "WaveformType").casefold()
        if not kind and xml.find(block, "LeadData") is not None:  # without a type, its length shows what it is
            kind = "rhythm" if _waveform(block)[0].duration_s > MAX_BEAT_S else "median"
        blocks.setdefault(kind, block)
    return blocks


def _waveform(block: xml.Element) -> tuple[Group, list[str]]:
    """The leads, and those that are marked as off."""
    exponent = number(xml.text(block, "SampleExponent")) or 0
    if abs(exponent) > 6:
        raise ReadError(f"a SampleExponent of {exponent:g} gives no possible sampling rate")
    sampling_hz = stated_rate(number(xml.text(block, "SampleBase"))) * 10**exponent
    group = Group({}, sampling_hz, scales={})
    first_samples, time_offsets, off = [], [], []
    for fields in xml.records(block, "LeadData", _LEAD_FIELDS):
        if name := lead_of(fields.get("LeadID", "")):
            counts, scale = _counts(name, fields), number(fields.get("LeadAmplitudeUnitsPerBit"))
            add_counts(group, name, counts, uv_per_count(scale, fields.get("LeadAmplitudeUnits", ""), name))
            first_samples.append((number(fields.get("LeadOffsetFirstSample")) or 0) / sampling_hz)
            time_offsets.append((number(fields.get("LeadTimeOffset")) or 0) / 1000)
            if is_yes(fields.get("LeadOff", "")):
                off.append(name)
    check_starts(first_samples)
    check_starts(time_offsets)
    return group, off


def _counts(name: str, fields: dict[str, str]) -> np.ndarray:
    data = from_base64(fields.get("WaveFormData", ""), f"lead {name}")
    stated_crc = number(fields.get("LeadDataCRC32"))
    if stated_crc is not None and stated_crc % 2**32 != zlib.crc32(data):
        raise ReadError(f"lead {name} is damaged: its CRC-32 checksum does not match")
    if (size := number(fields.get("LeadSampleSize"))) not in (None, 2):
        raise ReadError(f"lead {name} has samples of {size:g} bytes; only 2 are supported")
    counts = from_int16(data, f"lead {name}")
    if stated_crc is None:
        check_declared(name, len(counts), number(fields.get("LeadSampleCountTotal")))
    return counts


def _filters(block: "xml.Element | None") -> Filters:
    centihertz = number(xml.text(block, "HighPassFilter"))
    return filter_settings(
        centihertz and centihertz / 100, number(xml.text(block, "LowPassFilter")), number(xml.text(block, "ACFilter"))
    )


def _statements(diagnosis: "xml.Element | None") -> list[str]:
    """Whole lines, from fragments that run on until one is flagged ENDSLINE."""
    lines = [""]
    for statement in xml.find_all(diagnosis, "DiagnosisStatement"):
        lines[-1] += " " + xml.text(statement, "StmtText")
        if any("ENDSLINE" in xml.text(flag, ".") for flag in xml.find_all(statement, "StmtFlag")):
            lines.append("")
    return lines
