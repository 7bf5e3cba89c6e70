"""Philips Sierra XML (`restingecgdata`), versions 1.03 to 1.04.02."""

import re

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import LEADS, Acquisition, Cart, Ecg, Filters, MedianBeat, Order, Patient, Signal
from jpeak.wire import xml
from jpeak.wire.input import Input, check_length
from jpeak.wire.samples import from_base64, from_int16, from_text
from jpeak_adapters._parts import xli
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.details import cart_age, names_a_reason, stated_sex, xml_reasons
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number, warn_pacemaker, warn_unused_id
from jpeak_adapters._parts.groups import median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import without_leads_off
from jpeak_adapters._parts.leads import (
    INT16_FILLERS,
    NONSTANDARD_LEADS,
    Group,
    Leads,
    add_lead,
    lead_of,
    stated_rate,
    uv_per_count,
    warn_nonstandard,
    with_gaps,
)

MAX_CHANNELS = 32  # carts allocate 16
MAX_REMARK_CHARS = 20_000  # the longest seen has about 1,000
# Version 1.03 does not state the scale of its beats. This one fits the strip, and is checked against it.
OLD_BEAT_UV_PER_COUNT = 2.5
OLD_BEAT_TOLERANCE = 1.4  # the next scales, half and double, are a factor of 2 away

_SIGNAL = "dataacquisition/signalcharacteristics"
_MEASUREMENTS = {  # 1.04, then 1.03
    "hr_bpm": ("heartrate",),
    "p_ms": ("pdur",),
    "pr_ms": ("print", "meanprint"),
    "qrs_ms": ("qrsdur", "meanqrsdur"),
    "qt_ms": ("qtint", "meanqtint"),
    "qtc_ms": ("meanqtc",),
    "qtc_bazett_ms": ("qtcb",),
    "qtc_fridericia_ms": ("qtcf",),
    "p_axis_deg": ("pfrontaxis",),
    "qrs_axis_deg": ("qrsfrontaxis",),
    "t_axis_deg": ("tfrontaxis",),
}
_PLACEMENT_TAGS = ("acquisitiontype", "electrodeplacement", "leadset")
_HAS_PACEMAKER = re.compile(r"paced", re.IGNORECASE)  # not "Non paced" or "Unknown"
# A cart with a DICOM worklist copies the order into its remarks, as Name:value pairs.
_REMARK = re.compile(r"(?:^|,)(\w{1,60}+):((?:(?!,\w{1,60}+:).)*+)", re.DOTALL)
_PACED_CODE = re.compile(r"B?VPACE|ASVP|AVDP")  # statement codes are the same in every language


def recognises(file: Input) -> bool:
    return xml.root_name(file) == "restingecgdata"


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    strip = _strip(root)
    beat = _beat(root, strip, file)
    uv, sampling_hz = strip_or_beat(strip, beat)
    if any(NONSTANDARD_LEADS.search(xml.text(root, f"{_SIGNAL}/{tag}")) for tag in _PLACEMENT_TAGS):
        warn_nonstandard(file)
    acquired = xml.find(root, "dataacquisition")
    if _HAS_PACEMAKER.match(xml.text(root, "patient/generalpatientdata/pacestatus")):
        warn_pacemaker(file)
    return Ecg(
        without_leads_off(uv, _leads_off(root), file),
        sampling_hz,
        patient=_patient(xml.find(root, "patient/generalpatientdata"), file),
        order=Order(
            placer_number=xml.text(root, "orderinfo/ordernumber", "orderinfo/uniqueorderid"),
            visit_number=xml.text(acquired, "acquirer/encounterid") or xml.text(root, "orderinfo/encounterid"),
            reasons=_reasons(root),
        ),
        acquisition=Acquisition(
            time=recording_time(xml.text(acquired, "@date"), file, xml.text(acquired, "@time")),
            manufacturer=xml.text(acquired, "machine/@detaildescription").partition(":")[0] or "Philips",
            device=xml.text(acquired, "machine"),
            institution=xml.text(acquired, "acquirer/institutionname", "acquirer/facilityname"),
            cart_id=xml.text(acquired, "machine/@machineid"),
            department=xml.text(acquired, "acquirer/departmentname", "acquirer/departmentid"),
        ),
        filters=_filters(root),
        cart=_cart(root, median_beat(beat, file)),
    )


def _setting(root: xml.Element, attribute: str, *tags: str) -> str:
    """A property of the stored signal: as 1.04 puts it on the waveform, or else as it was acquired."""
    return xml.text(root, f"waveforms/parsedwaveforms/@{attribute}", *(f"{_SIGNAL}/{tag}" for tag in tags))


def _strip(root: xml.Element) -> Group | None:
    stored = xml.find(root, "waveforms/parsedwaveforms")
    if not xml.text(stored, "."):
        return None
    sampling_hz = stated_rate(number(_setting(root, "samplespersecond", "samplingrate")))
    scale_uv = uv_per_count(number(_setting(root, "resolution", "resolution", "signalresolution")), "uV", "I")
    labels = _labels(root)
    length = round((number(xml.text(stored, "@durationperchannel")) or 0) * sampling_hz / 1000)
    check_length(length)
    flag = xml.text(stored, "@compressflag").lower()
    method = xml.text(stored, "@compression", "@compressmethod") or "XLI" * (flag == "true")
    if flag == "false" or method.lower() in ("", "none", "uncompressed"):
        rows = _uncompressed(root, stored, labels, length)
    elif method.upper() == "XLI":
        wanted = max((index + 1 for index, label in enumerate(labels) if label), default=0)
        rows = xli.decode(from_base64(xml.text(stored, "."), "the waveform"), wanted)
        if len({len(row) for row in rows}) > 1:
            raise ReadError("the XLI data is damaged: the leads differ in length")
        if labels[:6] == list(LEADS[:6]):
            rows = xli.restore_limb_leads(rows)
    else:
        raise ReadError(f"the Philips compression {method[:20]!r} is not supported")
    leads: Leads = {}
    for label, row in zip(labels, rows, strict=False):
        if label:
            add_lead(leads, label, with_gaps(row, [-32768]) * scale_uv)
    return Group(leads, sampling_hz)


def _labels(root: xml.Element) -> list[str | None]:
    """The lead in each channel; None for one that is not among the twelve."""
    if labels := _setting(root, "leadlabels").split():
        if len(labels) > MAX_CHANNELS:
            raise ReadError(f"the waveform is over the limit of {MAX_CHANNELS} channels")
        return [lead_of(label) for label in labels]
    count = number(_setting(root, "numberofleads", "numberchannelsvalid", "numberchannelsallocated")) or len(LEADS)
    lead_set = xml.text(root, f"{_SIGNAL}/leadset", f"{_SIGNAL}/acquisitiontype")
    if not len(LEADS) <= count <= MAX_CHANNELS or not re.search(r"12|15|16|10-WIRE|^$", lead_set, re.IGNORECASE):
        raise ReadError("the channels are not labelled, and are not the standard 12 leads")
    return [*LEADS, *[None] * (int(count) - len(LEADS))]


def _uncompressed(
    root: xml.Element, stored: "xml.Element | None", labels: list[str | None], length: int
) -> list[np.ndarray]:
    """Lead after lead, as Base64 or as plain numbers."""
    if (bits := number(xml.text(stored, "@bitspersample", "@nbitspersample"))) not in (None, 16):
        raise ReadError(f"Philips samples of {bits:g} bits are not supported")
    counts = _counts(xml.text(stored, "."), xml.text(stored, "@dataencoding"), "the waveform", len(labels))
    if _setting(root, "signalsigned", "signalsigned").lower() == "false":
        counts = counts % 2**16
    counts = counts - (number(_setting(root, "signaloffset", "signaloffset")) or 0)
    length = length or len(counts) // len(labels)
    if not length or len(counts) < length * len(labels) or len(counts) % length:
        raise ReadError(
            f"the waveform is cut off or damaged: {len(counts)} samples for {len(labels)} leads of {length}"
        )
    rows = list(counts.reshape(-1, length)[: len(labels)])
    if labels[:6] == list(LEADS[:6]):
        # Some converters undo only the LZW and leave the residuals, which are near zero where true leads are not.
        restored = xli.restore_limb_leads(rows)
        if _limb_gap(restored) < _limb_gap(rows) / 4:
            return restored
    return rows


def _limb_gap(rows: list[np.ndarray]) -> float:
    i, ii, iii, avr, avl, avf = rows[:6]
    return float(np.median(np.abs(ii - i - iii) + np.abs(i + ii + 2 * avr) + np.abs(avr + avl + avf)))


def _counts(text: str, encoding: str, what: str, leads: int = 1) -> np.ndarray:
    if encoding.lower() == "plain":
        return from_text(text, what, leads=leads)
    if encoding.lower() not in ("base64", ""):
        raise ReadError(f"the Philips data encoding {encoding[:20]!r} is not supported")
    counts = from_int16(from_base64(text, what), what)
    check_length(len(counts) // leads)
    return counts.astype(np.float64)


def _beat(root: xml.Element, strip: Group | None, file: Input) -> Group | None:
    beats = xml.find(root, "waveforms/repbeats")
    stated_uv = number(xml.text(beats, "@resolution"))
    leads: Leads = {}
    try:
        if xml.text(beats, "@compression").lower() not in ("", "none", "uncompressed"):
            raise ReadError("it is compressed")
        for beat in xml.find_all(beats, "repbeat"):
            if (name := lead_of(xml.text(beat, "@leadname"))) and (text := xml.text(beat, "waveform", ".")):
                counts = _counts(text, xml.text(beats, "@dataencoding"), f"lead {name}")
                leads[name] = with_gaps(counts, INT16_FILLERS) * (stated_uv or OLD_BEAT_UV_PER_COUNT)
        if not any((np.abs(uv) > 0).any() for uv in leads.values()):
            return None
        if not stated_uv and not (strip and _fits(leads, strip)):
            raise ReadError("it states no scale, and the strip does not confirm the usual one")
        rate = xml.text(beats, "@samplespersec") or _setting(root, "samplespersecond", "samplingrate")
        return Group(leads, stated_rate(number(rate)))
    except ReadError as error:
        if strip is None:
            raise ReadError(f"the file holds only a median beat, which cannot be read: {error}") from None
        file.warn(f"the cart's median beat was left out: {error}")
        return None


def _fits(beat: Leads, strip: Group) -> bool:
    """Whether the beat is as tall as the strip is in a typical two seconds."""
    window = max(round(2 * strip.sampling_hz), 1)
    ratios = []
    for name in beat.keys() & strip.leads.keys():
        row: Signal = strip.leads[name]
        if len(row) >= window and (real := beat[name][~np.isnan(beat[name])]).size:
            strip_uv = np.median(np.ptp(row[: len(row) // window * window].reshape(-1, window), axis=1))
            if strip_uv > 0:
                ratios.append(np.ptp(real) / strip_uv)
    return bool(ratios) and bool(1 / OLD_BEAT_TOLERANCE < np.percentile(ratios, 75) < OLD_BEAT_TOLERANCE)


def _patient(person: "xml.Element | None", file: Input) -> Patient:
    ages = (
        cart_age(value, unit, file)
        for unit, value in xml.children(xml.find(person, "age")).items()
        if unit != "dateofbirth"
    )
    patient_id = xml.text(person, "patientid", "MRN")
    if not patient_id and xml.text(person, "uniquepatientid", "secondaryid"):
        warn_unused_id(file)
    return Patient(
        id=patient_id,
        family_name=xml.text(person, "name/lastname"),
        given_name=xml.text(person, "name/firstname"),
        middle_name=xml.text(person, "name/middlename"),
        birth_date=parse_birth_date(xml.text(person, "age/dateofbirth"), file),
        age_years=next(filter(None, ages), None),
        sex=stated_sex(xml.text(person, "sex"), file),
    )


def _reasons(root: xml.Element) -> tuple[str, ...]:
    remarks = _REMARK.findall(xml.text(root, "orderinfo/orderremarks")[:MAX_REMARK_CHARS])
    stated = xml_reasons(xml.find(root, "orderinfo"), xml.find(root, "patient/patientmedicaldata"))
    return (*stated, *(text for name, text in remarks if names_a_reason(name)))


def _leads_off(root: xml.Element) -> list[str | None]:
    """The leads with an inoperative stretch, which is how the cart notes an electrode that is off."""
    return [
        lead_of(xml.text(lead, "@leadname"))
        for lead in xml.find_all(root, "*/leadmeasurements/leadmeasurement")
        for inop in xml.find_all(lead, "leadqualitystates/inops/inop")
        if number(xml.text(inop, "@duration"))
    ]


def _filters(root: xml.Element) -> Filters:
    """Those of the stored signal. `reportbandwidth` holds the ones that the cart applied to its printout only."""
    low, _, high = xml.text(root, f"{_SIGNAL}/signalbandwidth").partition("-")
    notched = _setting(root, "notchfiltered", "notchfiltered").lower() == "true"
    notch = _setting(root, "notchfilterfreqs", "notchfilterfreqs", "acsetting").partition(" ")[0]
    return filter_settings(
        number(_setting(root, "hipass", "hipass") or low),
        number(_setting(root, "lowpass", "lowpass") or high),
        number(notch) if notched else None,
    )


def _cart(root: xml.Element, median: MedianBeat | None) -> Cart:
    reading = xml.find(root, "interpretations/interpretation")
    measured = xml.find(reading, "globalmeasurements", "interpretationmeasurements")
    statements = list(xml.find_all(reading, "statement"))
    return cart_findings(
        median,
        {name: number(xml.text(measured, *tags)) for name, tags in _MEASUREMENTS.items()},
        [xml.text(statement, "leftstatement") for statement in statements],
        paced=any(_PACED_CODE.match(xml.text(statement, "statementcode")) for statement in statements),
        bazett_by_default=True,
    )
