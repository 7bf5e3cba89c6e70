"""Schiller SEMA XML (`SchillerEDI`)."""

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Order, Patient
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.details import cart_age, stated_sex, xml_reasons
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number, warn_pacemaker
from jpeak_adapters._parts.groups import chosen_strip, median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import is_yes, marked_off, without_leads_off
from jpeak_adapters._parts.leads import (
    NONSTANDARD_LEADS,
    Group,
    Leads,
    add_lead,
    check_declared,
    lead_of,
    stated_rate,
    uv_per_count,
    warn_nonstandard,
    with_gaps,
)

MAX_WAVEFORMS = 16  # a resting ECG has a strip and an average beat

_STRIP, _BEAT = "ECG_RHYTHM", "ECG_AVERAGE"  # with or without an S
_MEASUREMENTS = {
    "hr_bpm": "HR",
    "rr_ms": "RR",
    "p_ms": "P",
    "pr_ms": "PQ",
    "qrs_ms": "QRS",
    "qt_ms": "QT",
    "qtc_ms": "QTC",
    "p_axis_deg": "AXIS_P",
    "qrs_axis_deg": "AXIS_QRS",
    "t_axis_deg": "AXIS_T",
}


def recognises(file: Input) -> bool:
    return (xml.root_name(file) or "").endswith("SchillerEDI")


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    person, exam = xml.find(root, "patdata"), xml.find(root, "examdescript")
    if "REST" not in (kind := xml.text(exam, "rectype") or "REST").upper():
        raise ReadError(f"not a resting ECG: the Schiller recording is of type {kind[:30]!r}")
    blocks = list(xml.find_all(root, "eventdata/event/wavedata"))
    if len(blocks) > MAX_WAVEFORMS:
        raise ReadError(f"the file is over the limit of {MAX_WAVEFORMS} waveforms")
    strips, beats = ([_waveform(block, file) for block in blocks if _kind(block) == kind] for kind in (_STRIP, _BEAT))
    beat = next(iter(beats), None)
    uv, sampling_hz = strip_or_beat(chosen_strip(strips, file), beat)
    event = blocks[0].getparent()
    measured, settings = _pairs(event, "annotation_global"), _pairs(event, "filters_data/filter")
    if is_yes(xml.text(person, "pacemaker/value", "pacemaker", "@pacemaker")):
        warn_pacemaker(file)
    used = (block for block in blocks if _kind(block) == (_STRIP if uv.size else _BEAT))
    off = (
        lead_of(xml.text(one, "name")) for block in used for one in xml.find_all(block, "channel") if marked_off(one)
    )
    texts = (one for one in xml.find_all(event, "textdata") if xml.text(one, "type").upper() == "INTERPRETATION")
    return Ecg(
        without_leads_off(uv, off, file),
        sampling_hz,
        patient=Patient(
            id=xml.text(person, "id"),
            family_name=xml.text(person, "lastname"),
            given_name=xml.text(person, "firstname"),
            birth_date=parse_birth_date(xml.text(person, "birthdate"), file),
            age_years=cart_age(xml.text(person, "age/value", "age"), xml.text(person, "age/unit"), file),
            sex=stated_sex(xml.text(person, "gender"), file),
        ),
        order=Order(
            placer_number=xml.text(exam, "order_id"),
            visit_number=xml.text(exam, "case_id"),
            reasons=xml_reasons(exam, person),
        ),
        acquisition=Acquisition(
            time=recording_time(xml.text(exam, "startdatetime/date"), file, xml.text(exam, "startdatetime/time")),
            manufacturer=xml.text(exam, "aquiringdevice/hardware/vendor"),  # so spelled
            device=xml.text(exam, "aquiringdevice/hardware/model"),
            institution=xml.text(exam, "idu/aquiring_institute/name"),
        ),
        filters=filter_settings(*map(settings.get, ("HIGHPASS_CUTOFF_FREQ", "LOWPASS_CUTOFF_FREQ", "MAINS"))),
        cart=cart_findings(
            median_beat(beat, file),
            {name: measured.get(key) for name, key in _MEASUREMENTS.items()},
            [line for one in texts for line in xml.text(one, "textdata").splitlines()],
        ),
    )


def _kind(block: xml.Element) -> str:
    return xml.text(block, "type").upper().removesuffix("S")


def _waveform(block: xml.Element, file: Input) -> Group:
    # The exponent is 1 in real files, yet no power of ten: only the value alone gives the cart's own heart rate.
    if number(xml.text(block, "resolution/samplerate/exponent")) not in (None, 0, 1):
        file.warn("the sampling rate has an exponent of unknown meaning, which was not applied", "uncertain_scale")
    if NONSTANDARD_LEADS.search(xml.text(block, "channelconfiguration")):
        warn_nonstandard(file)
    scale, unit = number(xml.text(block, "resolution/yres/unitperbit")), xml.text(block, "resolution/yres/units")
    leads: Leads = {}
    for channel in xml.find_all(block, "channel"):
        if name := lead_of(xml.text(channel, "name")):
            if (storage := xml.text(channel, "datastype")).upper() not in ("", "COMMASEPARATE"):
                raise ReadError(f"Schiller samples of type {storage[:30]!r} are not supported")
            counts = from_text(xml.text(channel, "data").rstrip(","), f"lead {name}", ",")
            check_declared(name, len(counts), number(xml.text(channel, "samplecount")))
            add_lead(leads, name, with_gaps(counts, [-32768]) * uv_per_count(scale, unit, name))
    return Group(leads, stated_rate(number(xml.text(block, "resolution/samplerate/value"))))


def _pairs(parent: "xml.Element | None", path: str) -> dict[str, float | None]:
    return {xml.text(pair, "name").upper(): number(xml.text(pair, "value")) for pair in xml.find_all(parent, path)}
