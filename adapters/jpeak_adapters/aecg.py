"""HL7 v3 annotated ECG (`AnnotatedECG`)."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

from jpeak.errors import ReadError
from jpeak.model import LEADS, Acquisition, Cart, Ecg, Filters, MedianBeat, Order, Patient
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.dates import epoch_s, parse_birth_date, recording_time, timestamp
from jpeak_adapters._parts.details import AGE_CODES, REASON_CODES, cart_age, stated_sex
from jpeak_adapters._parts.fields import (
    cart_findings,
    filter_settings,
    measurement,
    measurement_name,
    number,
    seconds_per,
    warn_unused_id,
)
from jpeak_adapters._parts.groups import chosen_strip, joined_in_time, median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import leads_said_off, without_leads_off
from jpeak_adapters._parts.leads import (
    INT16_FILLERS,
    Group,
    Leads,
    add_lead,
    coded_lead,
    rate_of_interval,
    uv_per_count,
    with_gaps,
)

MAX_SEQUENCE_SETS = 600  # one a second for ten minutes

_SUBJECT = "componentOf/timepointEvent/componentOf/subjectAssignment/subject/trialSubject"
_BEAT = "REPRESENTATIVE_BEAT"
_MEASUREMENTS = {
    "MDC_ECG_HEART_RATE": "hr_bpm",
    "MDC_ECG_VENTRICULAR_RATE": "hr_bpm",
    "MDC_ECG_TIME_PD_RR": "rr_ms",
    "MDC_ECG_TIME_PD_P": "p_ms",
    "MDC_ECG_TIME_PD_PR": "pr_ms",
    "MDC_ECG_TIME_PD_PQ": "pr_ms",
    "MDC_ECG_TIME_PD_QRS": "qrs_ms",
    "MDC_ECG_TIME_PD_QT": "qt_ms",
    "MDC_ECG_TIME_PD_QTC": "qtc_ms",
    "MDC_ECG_TIME_PD_QTCB": "qtc_bazett_ms",
    "MDC_ECG_TIME_PD_QTCF": "qtc_fridericia_ms",
    "MDC_ECG_ANGLE_P_FRONT": "p_axis_deg",
    "MDC_ECG_ANGLE_QRS_FRONT": "qrs_axis_deg",
    "MDC_ECG_ANGLE_T_FRONT": "t_axis_deg",
    "MINDRAY_ECG_TIME_PD_QTCB": "qtc_bazett_ms",
    "MINDRAY_ECG_TIME_PD_QTCH": "qtc_ms",
    "MINDRAY_ECG_P_AXIS": "p_axis_deg",
    "MINDRAY_ECG_QRS_AXIS": "qrs_axis_deg",
    "MINDRAY_ECG_T_AXIS": "t_axis_deg",
}


def recognises(file: Input) -> bool:
    return xml.root_name(file) == "AnnotatedECG"


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    tops = list(xml.find_all(root, "component/series"))
    rhythms = [series for series in tops if _code(series) != _BEAT]
    series = rhythms[0] if rhythms else next(iter(tops), None)
    beats = [one for one in (*xml.find_all(series, "derivation/derivedSeries"), *tops) if _code(one) == _BEAT]
    strip = chosen_strip(_groups(rhythms, (-32768,)), file)
    beat = _beat(beats, file, only=strip is None)
    uv, sampling_hz = strip_or_beat(strip, beat)
    if strip and len(rhythms) == 1:
        _compare_span(rhythms[0], strip, file)
    author = xml.find(series, "author/seriesAuthor", "author/manufacturedProduct")
    return Ecg(
        without_leads_off(uv, _leads_off(rhythms), file),
        sampling_hz,
        patient=_patient(root, file),
        order=Order(reasons=_reasons(root)),
        acquisition=Acquisition(
            time=_time(root, series, file),
            manufacturer=xml.text(author, "manufacturerOrganization/name"),
            device=xml.text(author, "*/manufacturerModelName"),
            institution=xml.text(root, "location/testingSite/location/name"),
        ),
        filters=_filters(series),
        cart=_cart([*beats[:1], series, root], median_beat(beat, file)),
    )


def _code(element: "xml.Element | None") -> str:
    return xml.text(element, "code/@code").upper()


def _lead(element: xml.Element) -> str | None:
    codes = [xml.text(one, "@code") for path in ("code", "code/translation") for one in xml.find_all(element, path)]
    return coded_lead(
        codes, [xml.text(element, "code/@displayName")] if not codes[:1] or "MDC_" not in codes[0] else []
    )


def _leads_of(note: xml.Element) -> list[str]:
    """The leads that an annotation is about."""
    return [name for name in map(_lead, xml.find_all(note, "support/supportingROI/component/boundary")) if name]


def _leads_off(rhythms: list[xml.Element]) -> Iterator[str]:
    for notes in (one for series in rhythms for one in xml.find_all(series, "subjectOf/annotationSet")):
        for note in notes.iter("{*}annotation"):
            parts = note.iterchildren("{*}code", "{*}value")
            said = " ".join(text for part in parts for text in (part.get("code"), part.get("value"), part.text) if text)
            if leads_said_off([said]):
                yield from leads_said_off([said], _leads_of(note) or LEADS)


def _observations(holder: "xml.Element | None") -> Iterator[tuple[str, xml.Element]]:
    """The facts that are recorded beside the ECG, such as the age, with the code of each."""
    return ((_code(fact), fact) for fact in xml.find_all(holder, "controlVariable/relatedObservation"))


def _reasons(root: xml.Element) -> tuple[str, ...]:
    coded = [*xml.find_all(root, "reasonCode"), *xml.find_all(root, "componentOf/timepointEvent/reasonCode")]
    coded += [
        value for code, fact in _observations(root) if code in REASON_CODES for value in xml.find_all(fact, "value")
    ]
    parts = (part for one in coded for part in one.iter())  # with any original text and translations
    return tuple(xml.text(part, path) for part in parts for path in ("@code", "@displayName", "."))


def _beat(beats: list[xml.Element], file: Input, *, only: bool) -> Group | None:
    try:
        groups = _groups(beats[:1], INT16_FILLERS)
        if not groups:
            return None
        if len({group.sampling_hz for group in groups}) > 1:
            raise ReadError("the leads differ in sampling rate")
    except ReadError as error:
        if only:
            raise
        file.warn(f"the cart's median beat was left out: {error}")
        return None
    return Group({name: uv for group in groups[::-1] for name, uv in group.leads.items()}, groups[0].sampling_hz)


def _groups(series: list[xml.Element], fillers: tuple[int, ...]) -> list[Group]:
    """The sequence sets that hold ECG leads. One that carries on where the last ended is joined to it."""
    sets = ((one, sequences) for one in series for sequences in xml.find_all(one, "component/sequenceSet"))
    groups = []
    for count, (one, sequences) in enumerate(sets):
        if count == MAX_SEQUENCE_SETS:
            raise ReadError(f"the file is over the limit of {MAX_SEQUENCE_SETS} sequence sets")
        if group := _group(sequences, timestamp(xml.text(one, "effectiveTime/low/@value")), fillers):
            groups.append(group)
    return joined_in_time(groups)


def _group(sequences: xml.Element, series_start: datetime | None, fillers: tuple[int, ...]) -> Group | None:
    clock = None
    leads: Leads = {}
    for sequence in xml.find_all(sequences, "component/sequence"):
        code, value = _code(sequence), xml.find(sequence, "value")
        if code.startswith("TIME_"):
            clock = value
        elif (name := _lead(sequence)) and (digits := xml.text(value, "digits")):
            unit = xml.text(value, "scale/@unit")
            scale_uv = uv_per_count(number(xml.text(value, "scale/@value")), unit, name)
            origin = number(xml.text(value, "origin/@value") or "0")
            if origin is None:
                raise ReadError(f"the origin of lead {name} is not a number")
            origin_uv = origin and uv_per_count(origin, xml.text(value, "origin/@unit") or unit, name)
            uv = with_gaps(from_text(digits, f"lead {name}"), fillers) * scale_uv + origin_uv
            add_lead(leads, name, uv)
    if not leads:
        return None
    sampling_hz = rate_of_interval(_seconds(xml.find(clock, "increment")))
    if (relative_s := _seconds(xml.find(clock, "head"))) is not None:
        return Group(leads, sampling_hz, relative_s + (epoch_s(series_start) or 0))
    return Group(leads, sampling_hz, epoch_s(timestamp(xml.text(clock, "head/@value"))))


def _seconds(quantity: "xml.Element | None") -> float | None:
    value, factor = number(xml.text(quantity, "@value")), seconds_per(xml.text(quantity, "@unit"))
    return None if value is None or factor is None else value * factor


def _compare_span(series: xml.Element, strip: Group, file: Input) -> None:
    low, high = (epoch_s(timestamp(xml.text(series, f"effectiveTime/{end}/@value"))) for end in ("low", "high"))
    if low is not None and high is not None and high - low >= 2 and not 0.6 < strip.duration_s / (high - low) < 1.6:
        file.warn(
            f"the samples last {strip.duration_s:.3g} s but the series states {high - low:.3g} s: check the rate",
            "uncertain_scale",
        )


def _time(root: xml.Element, series: "xml.Element | None", file: Input) -> datetime | None:
    paths = ("effectiveTime/low/@value", "effectiveTime/center/@value", "effectiveTime/@value")
    written = xml.text(series, *paths)
    return timestamp(written) or recording_time(xml.text(root, *paths) or written, file)


def _patient(root: xml.Element, file: Input) -> Patient:
    # Some writers give the person and the ID a `subject` each.
    subjects = list(xml.find_all(root, _SUBJECT)) or list(xml.find_all(root, "subject/trialSubject"))
    people = [person for subject in subjects for person in xml.find_all(subject, "subjectDemographicPerson")]
    person = next((person for person in people if len(person)), None)
    ids = {xml.text(subject, "id/@extension", "subjectDemographicPerson/PatientID") for subject in subjects} - {""}
    if len(ids) > 1:
        raise ReadError("the file names more than one patient ID")
    if not ids and any(xml.text(subject, "id/@root", "id") for subject in subjects):
        warn_unused_id(file, "the subject's id has no extension")
    given = [xml.text(part, ".") for part in islice(xml.find_all(person, "name/given"), 2)] + ["", ""]
    age = next((xml.find(fact, "value") for code, fact in _observations(root) if code in AGE_CODES), None)
    return Patient(
        id="".join(ids),
        family_name=xml.text(person, "name/family", "name"),
        given_name=given[0],
        middle_name=given[1],
        birth_date=parse_birth_date(xml.text(person, "birthTime/@value"), file),
        age_years=cart_age(xml.text(age, "@value", "."), xml.text(age, "@unit"), file),
        sex=stated_sex(xml.text(person, "administrativeGenderCode/@code"), file),
    )


def _filters(series: "xml.Element | None") -> Filters:
    cutoffs_hz = {}
    for setting in xml.find_all(series, "controlVariable/controlVariable"):
        for part in xml.find_all(setting, "component/controlVariable"):
            if _code(part).endswith("_FREQ"):
                cutoffs_hz[_code(setting).partition("FILTER_")[2]] = number(xml.text(part, "value/@value"))
    return filter_settings(cutoffs_hz.get("HIGH_PASS"), cutoffs_hz.get("LOW_PASS"), cutoffs_hz.get("NOTCH"))


def _cart(holders: list["xml.Element | None"], median: MedianBeat | None) -> Cart:
    values: dict[str, float | None] = {}
    statements = []
    for holder in holders:
        notes = _global_annotations(holder, "subjectOf/annotationSet/component/annotation")
        for code, note in (*notes, *_observations(holder)):
            name = _MEASUREMENTS.get(code) or measurement_name(code, xml.text(note, "code/@displayName"))
            value = number(xml.text(note, "value/@value"))
            if name and value is not None and (value or name.endswith("_deg")):  # the value may follow a heading's 0
                values.setdefault(name, measurement(name, value, xml.text(note, "value/@unit")))
            elif code == "MDC_ECG_RHY" or code.startswith("MDC_ECG_INTERPRETATION"):
                statements.append(xml.text(note, "value", "value/@displayName"))
    return cart_findings(median, values, dict.fromkeys(statements))


def _global_annotations(parent: "xml.Element | None", path: str) -> Iterator[tuple[str, xml.Element]]:
    """Annotations about the whole ECG: not about one lead, nor about one beat of the strip."""
    for note in xml.find_all(parent, path):
        code = _code(note)
        if code == "MDC_ECG_BEAT" and _code(parent) != _BEAT:
            continue
        if _leads_of(note):
            continue
        yield code, note
        yield from _global_annotations(note, "component/annotation")
