"""GE Sapphire XML (`sapphire`), as the MAC 2000 writes it. A value is in attribute V, and its unit in U."""

from itertools import islice

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Order, Patient
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.details import cart_age, stated_sex, xml_reasons
from jpeak_adapters._parts.fields import (
    cart_findings,
    filter_settings,
    measurement,
    number,
    warn_pacemaker,
    warn_unused_id,
)
from jpeak_adapters._parts.groups import chosen_strip, median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import is_yes, marked_off, without_leads_off
from jpeak_adapters._parts.leads import (
    Group,
    Leads,
    add_lead,
    check_declared,
    lead_of,
    stated_rate,
    uv_per_count,
    with_gaps,
)

MAX_WAVEFORMS = 16  # a resting ECG has a strip and a median beat

_GLOBAL = "var/medianTemplate/measurements/global"
_MEASUREMENTS = {
    "hr_bpm": "num/ventricularRate",
    "pr_ms": f"{_GLOBAL}/PR_Interval",
    "qrs_ms": f"{_GLOBAL}/QRS_Duration",
    "qt_ms": f"{_GLOBAL}/QT_Interval",
    "qtc_ms": f"{_GLOBAL}/QT_Corrected",
    "p_axis_deg": f"{_GLOBAL}/P_Axis",
    "qrs_axis_deg": f"{_GLOBAL}/R_Axis",
    "t_axis_deg": f"{_GLOBAL}/T_Axis",
}
_TRUE = ("true", "1")


def recognises(file: Input) -> bool:
    return xml.root_name(file) == "sapphire"


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    # The schema's versions nest these differently, so they are found by name.
    people, tests, devices = (_named(root, name) for name in ("patientInfo", "testInfo", "device"))
    if len(people) > 1 or len(_named(root, "ecgResting")) > 1:
        raise ReadError("the file holds more than one patient or ECG: export one ECG a file")
    if "rest" not in (kind := xml.text(_first(tests), "testType/@V") or "rest").lower():
        raise ReadError(f"not a resting ECG: the Sapphire test is of type {kind[:30]!r}")
    ecg = _first(_named(root, "ecg"))
    blocks = _named(root, "ecgWaveformMXG")
    if len(blocks) > MAX_WAVEFORMS:
        raise ReadError(f"the file is over the limit of {MAX_WAVEFORMS} waveforms")
    strips = [block for block in blocks if not _is_within(block, "var", "medianTemplate")]
    beat = next((_waveform(block) for block in blocks if _is_within(block, "medianTemplate")), None)
    uv, sampling_hz = strip_or_beat(chosen_strip([_waveform(block) for block in strips], file), beat)
    filters = xml.find(_first(strips + blocks), "filters")
    highpass_hz, lowpass_hz = (number(xml.text(filters, f"{name}/frequency/@V")) for name in ("highPass", "lowPass"))
    if is_yes(xml.text(_first(tests), "hasPacemaker/@V")):
        warn_pacemaker(file)
    waves = (wave for block in strips or blocks for wave in xml.find_all(block, "ecgWaveform"))
    off = (lead_of(xml.text(wave, "@lead", "@label")) for wave in waves if marked_off(wave))
    return Ecg(
        without_leads_off(uv, off, file),
        sampling_hz,
        patient=_patient(_first(people), file),
        order=Order(reasons=xml_reasons(*tests, *_named(root, "order"), *_named(root, "visit"))),
        acquisition=Acquisition(
            time=recording_time(xml.text(_first(tests), "acquisitionDateTime/@V"), file),
            manufacturer="GE",
            device=xml.text(_first(devices), "deviceName/@V"),
        ),
        filters=filter_settings(highpass_hz, lowpass_hz, None),
        # `evt/wavp/pace` lists spikes in ECGs that are not paced, so only a statement can show pacing.
        cart=cart_findings(
            median_beat(beat, file),
            {
                name: measurement(name, number(xml.text(ecg, f"{path}/@V")), xml.text(ecg, f"{path}/@U"))
                for name, path in _MEASUREMENTS.items()
            },
            _statements(_first(_named(root, "interpretation"))),
        ),
    )


def _named(root: xml.Element, name: str) -> list[xml.Element]:
    return list(islice(root.iter("{*}" + name), MAX_WAVEFORMS + 1))


def _first(elements: list[xml.Element]) -> "xml.Element | None":
    return next(iter(elements), None)


def _is_within(element: xml.Element, *names: str) -> bool:
    return any(above.tag.rpartition("}")[2] in names for above in element.iterancestors())


def _waveform(block: xml.Element) -> Group:
    leads: Leads = {}
    for wave in xml.find_all(block, "ecgWaveform"):
        if name := lead_of(xml.text(wave, "@lead", "@label")):
            scale, unit, missing = (xml.text(wave, key) or xml.text(block, key) for key in ("@S", "@U", "@INV"))
            counts = from_text(xml.text(wave, "@V"), f"lead {name}")
            check_declared(name, len(counts), number(xml.text(wave, "@asizeVT")))
            scale_uv = uv_per_count(number(scale), unit, name)
            add_lead(leads, name, with_gaps(counts, [number(missing) or -32768]) * scale_uv)
    if (unit := xml.text(block, "sampleRate/@U")).lower() not in ("", "hz"):
        raise ReadError(f"the sampling rate has the unknown unit {unit[:20]!r}")
    return Group(leads, stated_rate(number(xml.text(block, "sampleRate/@V"))))


def _patient(person: "xml.Element | None", file: Input) -> Patient:
    identifiers = list(xml.find_all(person, "identifier"))
    identifiers.sort(key=lambda one: xml.text(one, "primary/@V", "@primary").lower() not in _TRUE)
    stated = (xml.text(one, "id/@V", "@V") for one in identifiers)
    patient_id = next(filter(None, stated), "") or xml.text(person, "patientID/@V", "id/@V")
    if not patient_id and person is not None:
        fields = (one for child in person if child.tag.endswith(("ID", "Id", "identifier")) for one in child.iter())
        if any(xml.text(one, "@V", ".").lower() not in ("", "true", "false") for one in fields):
            warn_unused_id(file)
    age, unit, unknown = (xml.text(person, f"visit/patientAge/@{name}") for name in ("V", "U", "INV"))
    return Patient(
        id=patient_id,
        family_name=xml.text(person, "name/family/@V"),
        given_name=xml.text(person, "name/given/@V"),
        birth_date=parse_birth_date(xml.text(person, "birthDateTime/@V"), file),
        age_years=None if age == unknown else cart_age(age, unit, file),
        sex=stated_sex(xml.text(person, "gender/@V"), file),
    )


def _statements(interpretation: "xml.Element | None") -> list[str]:
    """Whole lines, from fragments that run on while their `eolFlag` is false."""
    lines = [""]
    for statement in xml.find_all(interpretation, "statement"):
        lines[-1] += " " + xml.text(statement, "@V", ".")
        if xml.text(statement, "@eolFlag", "eolFlag/@V").lower() in ("", *_TRUE):
            lines.append("")
    return lines
