"""DICOM waveform objects: 12-lead ECG, General ECG and General 32-bit ECG (PS3.3 C.10.9), or a printout in a PDF.

Samples are decoded here, since pydicom's helper ignores byte order, units and a missing sensitivity.
"""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import MIN_COLUMN_S, Acquisition, Ecg, Filters, Order, Patient, filled
from jpeak.wire.input import Input, check_length
from jpeak_adapters._parts.dates import parse_birth_date, recording_time, timestamp
from jpeak_adapters._parts.details import cart_age, stated_sex
from jpeak_adapters._parts.dicom_context import order_reasons, with_patient_module, with_study_module
from jpeak_adapters._parts.dicom_file import Item, looks_like_dicom, open_dataset
from jpeak_adapters._parts.dicom_findings import check_placement, check_status, code_of, read_cart
from jpeak_adapters._parts.embedded import is_pdf, under_patient
from jpeak_adapters._parts.fields import filter_settings, number, warn_unused_id
from jpeak_adapters._parts.groups import (
    MAX_BEAT_S,
    MAX_SKEW_S,
    median_beat,
    on_one_clock,
    simultaneous_or_in_turn,
    strip_or_beat,
)
from jpeak_adapters._parts.leads import Group, Leads, add_lead, coded_lead, stated_rate, uv_per_count, with_gaps

MAX_COLUMN_LEADS = 4  # a column of 2.5 s has three leads, or four with a rhythm lead; a median beat has all

_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_BEAT_LABEL = re.compile(r"median|repr|average|template|beat", re.IGNORECASE)


def recognises(file: Input) -> bool:
    return looks_like_dicom(file.data)


def read(file: Input) -> Ecg:
    top = open_dataset(file.data)
    multiplexes = top.items("WaveformSequence")
    if not multiplexes and is_pdf(document := top.raw("EncapsulatedDocument")):
        return _printout(top, file.read_embedded(document), file)
    if not multiplexes:
        raise ReadError(f"no waveform: the DICOM file holds {_contents(top)}")
    kinds: dict[str, list[Group]] = {"original": [], "derived": [], "beat": []}
    for multiplex in multiplexes:
        group = _group(multiplex, file)
        if group is not None:
            kinds[_kind(multiplex, group)].append(group)
    check_placement(top, multiplexes, file)
    if "nonstandard_leads" in file.flags and not any(kinds.values()):
        raise ReadError("not a 12-lead ECG: the file holds only EASI or other nonstandard leads")
    beat = _beat(kinds["beat"])
    strips = kinds["original"] or kinds["derived"]
    uv, sampling_hz = strip_or_beat(simultaneous_or_in_turn(strips) if strips or not beat else None, beat)
    return Ecg(
        uv,
        sampling_hz,
        patient=with_patient_module(_patient(top, file), top),
        order=with_study_module(_order(top), top),
        acquisition=_acquisition(top, file),
        filters=_filters(max(multiplexes, key=lambda multiplex: len(multiplex.raw("WaveformData")))),
        cart=read_cart(top, median_beat(beat, file)),
    )


def _printout(top: Item, ecg: Ecg, file: Input) -> Ecg:
    stated = with_patient_module(_patient(top, file), top)
    ecg = under_patient(ecg, stated, [stated.id] if stated.id else [], "the DICOM header", file)
    acquisition = filled(_acquisition(top, file), ecg.acquisition)
    if not top.text("AcquisitionDateTime") and ecg.acquisition.time:  # the other times are those of the document
        acquisition = replace(acquisition, time=ecg.acquisition.time)
    order = with_study_module(_order(top), top)
    return replace(ecg, order=replace(order, reasons=order.reasons + ecg.order.reasons), acquisition=acquisition)


def _acquisition(top: Item, file: Input) -> Acquisition:
    return Acquisition(
        time=_time(top, file),
        manufacturer=top.text("Manufacturer"),
        device=top.text("ManufacturerModelName"),
        institution=top.text("InstitutionName"),
        cart_id=top.text("StationName") or top.text("DeviceSerialNumber"),
        department=top.text("InstitutionalDepartmentName"),
        series_uid=top.text("SeriesInstanceUID"),
        instance_uid=top.text("SOPInstanceUID"),
        sop_class_uid=top.text("SOPClassUID"),
    )


def _contents(top: Item) -> str:
    if top.raw("EncapsulatedDocument"):
        return "an encapsulated document"
    return "a structured report" if top.text("Modality") == "SR" else "no Waveform Sequence, or is cut off before it"


def _kind(multiplex: Item, group: Group) -> str:
    derived = multiplex.text("WaveformOriginality").upper() == "DERIVED"
    label = multiplex.text("MultiplexGroupLabel")
    is_column = len(group.leads) <= MAX_COLUMN_LEADS and group.duration_s >= MIN_COLUMN_S
    unlabelled_beat = derived and not is_column and "RHYTHM" not in label.upper()
    if group.duration_s <= MAX_BEAT_S and (_BEAT_LABEL.search(label) or unlabelled_beat):
        return "beat"
    return "derived" if derived else "original"


def _beat(groups: list[Group]) -> Group | None:
    return max(groups, key=lambda group: len(group.leads), default=None)


def _group(multiplex: Item, file: Input) -> Group | None:
    """The ECG leads of one multiplex group; None if it has none."""
    channels = multiplex.items("ChannelDefinitionSequence")
    named = [(column, name, channel) for column, channel in enumerate(channels) if (name := _lead_name(channel))]
    if not named:
        return None
    if (declared := multiplex.integer("NumberOfWaveformChannels")) != len(channels):
        raise ReadError(f"the waveform declares {declared} channels but defines {len(channels)}")
    sampling_hz = stated_rate(number(multiplex.text("SamplingFrequency")))
    counts, missing = _counts(multiplex, len(channels))
    counts = _sign_extended(counts, {channel.integer("WaveformBitsStored") for _, _, channel in named}, missing, file)
    leads: Leads = {}
    for column, name, channel in named:
        unit = code_of(channel, "ChannelSensitivityUnitsSequence")
        scale_uv = uv_per_count(number(channel.text("ChannelSensitivity")), unit, name)
        scale_uv *= _stated(channel, "ChannelSensitivityCorrectionFactor", name) or 1.0
        baseline_uv = _stated(channel, "ChannelBaseline", name) * uv_per_count(1, unit, name)
        uv = with_gaps(counts[:, column], missing) * scale_uv + baseline_uv
        add_lead(leads, name, uv * np.nan if check_status(channel, name, file) else uv)
    delays_s = {name: _delay_s(channel, sampling_hz) for _, name, channel in named}
    if max(delays_s.values()) - min(delays_s.values()) > MAX_SKEW_S:
        leads = on_one_clock([Group({name: uv}, sampling_hz, delays_s[name]) for name, uv in leads.items()]).leads
    offset_ms = number(multiplex.text("MultiplexGroupTimeOffset"))
    return Group(leads, sampling_hz, None if offset_ms is None else offset_ms / 1000)


def _stated(channel: Item, keyword: str, lead: str) -> float:
    """An optional number, 0 where absent. One that is there but unreadable must not pass for absent."""
    text = channel.text(keyword)
    value = number(text or "0")
    if value is None:
        raise ReadError(f"the {keyword} of lead {lead} is not a number")
    return value


def _delay_s(channel: Item, sampling_hz: float) -> float:
    offset_s, skew_s, skew_samples = (
        number(channel.text(keyword)) or 0 for keyword in ("ChannelOffset", "ChannelTimeSkew", "ChannelSampleSkew")
    )
    return offset_s + (skew_s or int(skew_samples) / sampling_hz)


def _lead_name(channel: Item) -> str | None:
    sources = channel.items("ChannelSourceSequence")
    labels = [*(source.text("CodeMeaning") for source in sources), channel.text("ChannelLabel")]
    return coded_lead((source.text("CodeValue") for source in sources), labels)


def _counts(multiplex: Item, channels: int) -> tuple[np.ndarray, list[float]]:
    """The samples, one column a channel, and the values that mark a missing one."""
    interpretation, bits = multiplex.text("WaveformSampleInterpretation"), multiplex.integer("WaveformBitsAllocated")
    if interpretation not in _SAMPLE_TYPES:
        raise ReadError(f"the waveform sample interpretation {interpretation[:8]!r} is not supported")
    kind = np.dtype("<" + _SAMPLE_TYPES[interpretation])
    if bits != 8 * kind.itemsize:
        raise ReadError(f"the waveform has {bits}-bit samples, which {interpretation} is not")
    length = multiplex.integer("NumberOfWaveformSamples")
    check_length(length)
    data, padding = multiplex.raw("WaveformData"), multiplex.raw("WaveformPaddingValue")
    held = len(data) // (channels * kind.itemsize)
    if held < length:
        raise ReadError(f"the waveform is cut off: it holds {held} of {length} samples")
    if not multiplex.little_endian and (kind.itemsize > 1 or multiplex.vr("WaveformData") == "OW"):
        word = _swapped_word(data, kind, length * channels)
        data, padding = (
            np.frombuffer(b, f">u{word}", len(b) // word).astype(f"<u{word}").tobytes() for b in (data, padding)
        )
    signed = kind.kind == "i"
    missing = [float(np.iinfo(kind).min)] if signed and kind.itemsize > 1 else []
    # Some writers declare 0 as padding, while 0 is also the commonest real sample.
    if len(padding) >= kind.itemsize and ((value := np.frombuffer(padding, kind, 1)[0]) or not signed):
        missing.append(float(value))
    return np.frombuffer(data, kind, length * channels).reshape(length, channels), missing


def _sign_extended(counts: np.ndarray, bits_stored: set[int], missing: list[float], file: Input) -> np.ndarray:
    """Signed samples of fewer bits than their words must have their sign extended, which some writers omit."""
    bits = min(bits_stored)
    if counts.dtype.kind != "i" or len(bits_stored) > 1 or not 1 < bits < 8 * counts.itemsize:
        return counts
    marked = np.isin(counts, missing)
    present = counts[~marked]
    if not present.size or present.min() < 0 or not 2 ** (bits - 1) <= present.max() < 2**bits:
        return counts
    spare = 8 * counts.itemsize - bits
    extended = np.where(marked, counts, counts << spare >> spare)
    if _roughness(extended) >= _roughness(counts):  # the samples are unsigned in fact, and rest in mid-range
        return counts
    file.warn(f"the {bits}-bit samples were stored without their sign extended, which was corrected")
    return extended


def _roughness(counts: np.ndarray) -> float:
    return float(np.abs(np.diff(counts[:60_000].astype(np.float64), axis=0)).sum())


def _swapped_word(data: bytes, kind: np.dtype, count: int) -> int:
    """Big endian swaps the bytes of each 16-bit word, but some writers swap a wide sample whole.

    The wrong reading puts low bits in high places, so its steps are thousands of times larger.
    """
    if kind.itemsize <= 2:
        return 2

    def roughness(word: int) -> float:
        swapped = np.frombuffer(data, f">u{word}", count * kind.itemsize // word).astype(f"<u{word}")
        return _roughness(swapped.view(kind))

    return min((2, kind.itemsize), key=roughness)


def _patient(top: Item, file: Input) -> Patient:
    # The first of the alphabetic, ideographic and phonetic spellings that is filled in.
    name = next((spelling for spelling in top.text("PatientName").split("=") if spelling.strip("^ ")), "")
    family, given, middle, *_ = (part.strip() for part in [*name.split("^"), "", ""])
    others = [top.text("OtherPatientIDs"), *(other.text("PatientID") for other in top.items("OtherPatientIDsSequence"))]
    if not top.text("PatientID") and any(others):
        warn_unused_id(file, "the file has only Other Patient IDs")
    return Patient(
        id=top.text("PatientID"),
        issuer=top.text("IssuerOfPatientID"),
        family_name=family,
        given_name=given,
        middle_name=middle,
        birth_date=parse_birth_date(top.text("PatientBirthDate"), file),
        age_years=cart_age(top.text("PatientAge"), "", file),
        sex=stated_sex(top.text("PatientSex"), file),
    )


def _order(top: Item) -> Order:
    places = [top, *top.items("RequestAttributesSequence"), *top.items("ReferencedRequestSequence")]

    def first(keyword: str) -> str:
        return next(filter(None, (place.text(keyword) for place in places)), "")

    return Order(
        placer_number=first("PlacerOrderNumberImagingServiceRequest"),
        filler_number=first("FillerOrderNumberImagingServiceRequest"),
        accession_number=first("AccessionNumber"),
        visit_number=top.text("AdmissionID"),
        study_uid=top.text("StudyInstanceUID"),
        reasons=order_reasons(places),
    )


def _time(top: Item, file: Input) -> datetime | None:
    written = [top.text("AcquisitionDateTime")] + [
        day + top.text(f"{event}Time").replace(":", "")
        for event in ("Acquisition", "Content", "Study")
        if (day := top.text(f"{event}Date").replace(".", ""))
    ]
    zone = top.text("TimezoneOffsetFromUTC")
    for text in filter(None, written):
        if moment := timestamp(text + zone) or timestamp(text):
            return moment
    # No date is in the standard's form, but one may be as people write it.
    event = next((event for event in ("Acquisition", "Content", "Study") if top.text(f"{event}Date")), "Acquisition")
    day, clock = (written[0], "") if written[0] else (top.text(f"{event}Date"), top.text(f"{event}Time"))
    return recording_time(day, file, clock)


def _filters(multiplex: Item) -> Filters:
    for channel in multiplex.items("ChannelDefinitionSequence"):
        if _lead_name(channel):
            keywords = ("FilterLowFrequency", "FilterHighFrequency", "NotchFilterFrequency")
            return filter_settings(*(number(channel.text(keyword)) for keyword in keywords))
    return Filters()
