"""Mortara and Welch Allyn ELI XML (`ECG`), which holds every value in an attribute."""

from collections.abc import Iterable

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Order, Patient, filled
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_base64, from_int16
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.details import cart_age, labelled_details, names_a_reason, stated_sex
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number
from jpeak_adapters._parts.groups import check_starts, median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import marked_off, without_leads_off
from jpeak_adapters._parts.leads import Group, add_counts, check_declared, lead_of, stated_rate, uv_per_count

MAX_CHANNELS = 64  # a 12-lead ECG has 8 to 18
MAX_FIELDS = 200  # a cart's entry form has about 40

_MEASUREMENTS = {
    "hr_bpm": ("@VENT_RATE",),
    "rr_ms": ("@AVERAGE_RR",),
    "p_ms": ("@P_DURATION",),
    "pr_ms": ("@PR_DURATION", "@PR_INTERVAL"),
    "qrs_ms": ("@QRS_DURATION",),
    "qt_ms": ("@QT",),
    "qtc_ms": ("@QTC",),
    "qtc_bazett_ms": ("@QTCB", "@QTB"),
    "qtc_fridericia_ms": ("@QTCF", "@QTF"),
    "p_axis_deg": ("@P_AXIS",),
    "qrs_axis_deg": ("@QRS_AXIS",),
    "t_axis_deg": ("@T_AXIS",),
}
_LONG_LABELS = {"id": "Patient ID", "last": "Last name", "first": "First name"}
_NOT_RESTING = ("STRESS", "EXERCISE", "HOLTER")


def recognises(file: Input) -> bool:
    # Other makers also call their root ECG.
    return xml.root_name(file) == "ECG" and any(name in file.head for name in ("ACQUISITION_TIME", "SAMPLE_FREQ"))


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    source, cycle = xml.find(root, "SOURCE"), xml.find(root, "TYPICAL_CYCLE")
    if any(word in (kind := xml.text(source, "@TYPE")).upper() for word in _NOT_RESTING):
        raise ReadError(f"not a resting ECG: the Mortara recording is of type {kind[:30]!r}")
    channels = list(xml.find_all(root, "CHANNEL"))
    if len(channels) > MAX_CHANNELS:
        raise ReadError(f"the file is over the limit of {MAX_CHANNELS} channels")
    strip = _waveform(channels, None)
    beat = _beat(cycle, file, only=strip is None)
    uv, sampling_hz = strip_or_beat(strip, beat)
    fields = _entered_fields(root)
    entered = labelled_details((f"{_LONG_LABELS.get(label.lower(), label)}: {text}" for label, text in fields), file)
    patient = _patient(root, file)
    if len({patient.id, *entered.ids} - {""}) > 1:
        raise ReadError("the file names more than one patient ID")
    named = [
        *fields,
        *((str(name), str(text)) for one in (root, *xml.find_all(root, "SUBJECT")) for name, text in one.items()),
    ]
    return Ecg(
        without_leads_off(uv, (lead_of(xml.text(one, "@NAME")) for one in channels if marked_off(one)), file),
        sampling_hz,
        patient=filled(patient, entered.patient),
        order=Order(
            placer_number=xml.text(root, "@ORDER_NUMBER") or entered.order.placer_number,
            reasons=tuple(text for name, text in named if names_a_reason(name)),
        ),
        acquisition=Acquisition(
            time=recording_time(xml.text(root, "@ACQUISITION_TIME_XML", "@ACQUISITION_TIME"), file),
            manufacturer=xml.text(source, "@MANUFACTURER"),
            device=xml.text(source, "@MODEL"),
            institution=xml.text(source, "@ACQUIRING_DEVICE_SITE_NAME"),
        ),
        filters=filter_settings(None, number(xml.text(source, "@LOW_PASS_FILTER")), None),
        cart=cart_findings(
            median_beat(beat, file),
            {name: number(xml.text(cycle, *paths) or xml.text(root, *paths)) for name, paths in _MEASUREMENTS.items()},
            [xml.text(line, "@TEXT") for line in xml.find_all(root, "AUTOMATIC_INTERPRETATION/STATEMENT")],
        ),
    )


def _waveform(channels: Iterable[xml.Element], parent: "xml.Element | None") -> Group | None:
    """The leads among the channels. What a channel does not state of itself comes from `parent`."""
    stored: list[tuple[float, float]] = []
    group = Group({}, 0.0, scales={})
    for channel in channels:
        stated = {
            str(key): str(text).strip() for one in (parent, channel) if one is not None for key, text in one.items()
        }
        if not (name := lead_of(stated.get("NAME", ""))):
            continue
        for key, usual in (("BITS", "16"), ("FORMAT", "SIGNED"), ("ENCODING", "BASE64")):
            if (value := stated.get(key) or usual).upper() != usual:
                raise ReadError(f"lead {name} has the {key} {value[:20]!r}; only {usual} is supported")
        counts = from_int16(from_base64(stated.get("DATA") or xml.text(channel, "."), f"lead {name}"), f"lead {name}")
        check_declared(name, len(counts), number(stated.get("DURATION")))
        per_mv = number(stated.get("UNITS_PER_MV"))
        add_counts(group, name, counts, uv_per_count(per_mv and 1000 / per_mv, "uV", name))
        stored.append((stated_rate(number(stated.get("SAMPLE_FREQ"))), number(stated.get("OFFSET")) or 0))
    if not stored:
        return None
    if len({sampling_hz for sampling_hz, _ in stored}) > 1:
        raise ReadError("the leads differ in sampling rate")
    check_starts([offset_ms / 1000 for _, offset_ms in stored])
    return Group(group.leads, stored[0][0], scales=group.scales)


def _beat(cycle: "xml.Element | None", file: Input, *, only: bool) -> Group | None:
    try:
        return _waveform(xml.find_all(cycle, "TYPICAL_CYCLE_CHANNEL"), cycle)
    except ReadError as error:
        if only:
            raise
        file.warn(f"the cart's median beat was left out: {error}")
        return None


def _entered_fields(root: xml.Element) -> list[tuple[str, str]]:
    """The label and value of each field of the cart's entry form, with any unit after the value."""
    fields = list(xml.find_all(root, "DEMOGRAPHIC_FIELDS/DEMOGRAPHIC_FIELD"))
    if len(fields) > MAX_FIELDS:
        raise ReadError(f"the file is over the limit of {MAX_FIELDS} demographic fields")
    return [
        (xml.text(one, "@LABEL").rstrip(": "), f"{value} {xml.text(one, '@UNITS')}".strip())
        for one in fields
        if (value := xml.text(one, "@VALUE"))
    ]


def _patient(root: xml.Element, file: Input) -> Patient:
    subject = xml.find(root, "SUBJECT")
    return Patient(
        id=xml.text(subject, "@ID"),
        family_name=xml.text(subject, "@LAST_NAME"),
        given_name=xml.text(subject, "@FIRST_NAME"),
        birth_date=parse_birth_date(xml.text(subject, "@DOB_XML", "@DOB"), file),
        age_years=cart_age(xml.text(root, "@AGE"), xml.text(root, "@AGE_UNITS"), file),
        sex=stated_sex(xml.text(subject, "@GENDER"), file),
    )
