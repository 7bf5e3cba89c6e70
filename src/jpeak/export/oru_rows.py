"""A result as a fixed list of coded rows. The ORU, the structured report and the FHIR bundle all write this list."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

from jpeak.decision import INDETERMINATE, NOT_STATED
from jpeak.model import J_LEADS
from jpeak.result import Result
from jpeak.statements import Statements, interpretation

LOCAL = "99JPEAK"  # our coding scheme; HL7 v2 and DICOM both keep names that start with 99 for local use
URGENT_CAUTIONS = frozenset(
    {"st_elevation", "brugada_type_1"}
)  # flagged as abnormal whatever the verdict and the priority


class Code(NamedTuple):
    """A coded concept, in the order of an HL7 CE."""

    value: str
    meaning: str
    scheme: str = LOCAL


SERVICE = Code("ER_SCREEN", "Early repolarization prescreen")
FLAG = "ER_FLAG"
INTERPRETATION = "INTERPRETATION"
PRIORITY = "PRIORITY"  # the first of the rows that follow the PDF in an ORU, so that no older row moves
PDF = Code("REPORT_PDF", "Annotated ECG")
EARLY_REPOLARIZATION = Code("428417006", "Early repolarization", "SCT")
VERDICTS = {
    "positive": Code("positive", "Early repolarization pattern present"),
    "negative": Code("negative", "No early repolarization pattern found"),
    "excluded": Code("excluded", "Not assessed"),
    "manual_review": Code("manual_review", "Manual review needed"),
    INDETERMINATE: Code(INDETERMINATE, "Indeterminate"),
}
UNIT_NAMES = {"/min": "per minute", "ms": "millisecond", "deg": "degree", "uV": "microvolt", "1": "no units"}

# Row key: the field of Measurements, its UCUM unit and its code.
_MEASUREMENTS = {
    "HR": ("hr_bpm", "/min", Code("8867-4", "Heart rate", "LN")),
    "P_DURATION": ("p_ms", "ms", Code("147256", "P duration", "MDC")),
    "PR": ("pr_ms", "ms", Code("8625-6", "P-R interval", "LN")),
    "QRS": ("qrs_ms", "ms", Code("8633-0", "QRS duration", "LN")),
    "QT": ("qt_ms", "ms", Code("8634-8", "Q-T interval", "LN")),
    "QTC_BAZETT": ("qtc_bazett_ms", "ms", Code("76635-2", "Q-T interval corrected, Bazett", "LN")),
    "QTC_FRIDERICIA": ("qtc_fridericia_ms", "ms", Code("76634-5", "Q-T interval corrected, Fridericia", "LN")),
    "P_AXIS": ("p_axis_deg", "deg", Code("8626-4", "P wave axis", "LN")),
    "QRS_AXIS": ("qrs_axis_deg", "deg", Code("8632-2", "QRS axis", "LN")),
    "T_AXIS": ("t_axis_deg", "deg", Code("8638-9", "T wave axis", "LN")),
}
# The names of the codes that do not read well with spaces for their underscores.
_MEANINGS = {
    "A": "Notches only",
    "B": "Notches and slurs",
    "C": "Slurs only",
    "horizontal_descending": "Horizontal or descending",
    "wide_qrs": "Wide QRS",
    "pre_excitation": "Pre-excitation",
    "fragmented_qrs": "Fragmented QRS",
    "st_elevation": "ST elevation",
    "infarct_signs": "Pathological Q waves or inverted T waves",
    "reciprocal_depression": "Reciprocal ST depression",
    "convex_st": "Convex ST segment",
    "inverted_t": "Inverted T waves",
    "high_jp_flat_st": "Jp of 0.2 mV or more with a horizontal or descending ST",
    "high_inferior_notch": "Inferior notches of 0.2 mV or more",
    "giant_j_wave": "Giant J waves",
    "indication": "Referred for cardiac arrest, VF or polymorphic VT",
    "arrest_indication": "Referred for cardiac arrest, VF or polymorphic VT",
    "concordant_elevation": "Concordant ST elevation",
    "concordant_depression": "Concordant ST depression",
    "excessive_discordance": "Excessively discordant ST elevation",
    "lbbb_shape": "Left bundle branch block shape",
    "osborn_like": "Osborn-like J waves",
    "brugada_type_1": "Brugada type 1 shape",
    "high_jp": "Jp of 0.2 mV or more",
    "horizontal_descending_st": "Horizontal or descending ST",
    "low_t_r_ratio": "Low T wave",
    "jp_change": "Jp changed since the earlier ECG",
}


@dataclass(frozen=True)
class Row:
    """One observation: a number if it has a unit, text if it has lines, and otherwise a list of codes.

    A row without a value was not measured or does not apply.
    """

    key: str
    name: Code
    number: float | None = None
    unit: str = ""
    codes: tuple[Code, ...] = ()
    lines: tuple[str, ...] = ()
    abnormal: bool = False
    lead: str = ""

    @property
    def has_value(self) -> bool:
        return self.number is not None or bool(self.codes or self.lines)


def result_rows(result: Result, statements: Statements | None = None) -> tuple[Row, ...]:
    """Always the same rows in the same order, since some receivers find a value by its position."""
    return (*_findings(result, statements), *_measurements(result), *_lead_rows(result), *_later_rows(result))


def _findings(result: Result, statements: Statements | None) -> Iterator[Row]:
    flag = Code(FLAG, "Early repolarization prescreening flag")
    yield Row(FLAG, flag, codes=(VERDICTS[result.verdict],), abnormal=result.verdict == "positive")
    sentences = tuple(statement.text for statement in interpretation(result, statements))
    yield Row(INTERPRETATION, Code("8601-7", "EKG impression", "LN"), lines=sentences)
    # A receiver that keeps only the first repetition must keep the one that matters.
    cautions = sorted(result.cautions, key=lambda code: code not in URGENT_CAUTIONS)
    yield _coded("CAUTIONS", "Cautions", cautions or ["none"], abnormal=not URGENT_CAUTIONS.isdisjoint(cautions))
    yield _coded("REASONS", "Reasons for no verdict", result.reasons or ["none"])
    yield _coded("BORDERLINE", "Borderline result", [_yes_or_no(result.borderline)])
    yield _coded("TERRITORIES", "Territories with the pattern", result.territories)
    leads = result.pattern_leads
    yield _coded("LEADS", "Leads with the pattern", leads)
    yield _coded("MORPHOLOGY", "J wave morphology type", [result.morphology_type])
    yield _coded("ST_TYPE", "ST segment after the J waves", [result.st_type])
    jp_uv = [uv for name in leads if (uv := result.leads[name].jp_uv) is not None]
    yield _number("JP_MAX", "Highest Jp of the pattern", max(jp_uv, default=None), "uV")
    yield _coded("OBSERVATIONS", "Observations", result.observations or ["none"])
    yield _number("T_R_RATIO", "T/R ratio", result.t_r_ratio, "1")
    yield _number("SHANGHAI_POINTS", "Shanghai score, 12-lead ECG items", result.shanghai_ecg_points, "1")
    yield _number("BITE", "End-QRS VCG bite amplitude", result.bite.amplitude_uv if result.bite else None, "uV")
    yield Row("CRITERIA", Code("CRITERIA", "Criteria set"), lines=(result.criteria,))
    yield Row("SOFTWARE", Code("SOFTWARE", "Software"), lines=(f"jpeak {result.software_version}",))


def _measurements(result: Result) -> Iterator[Row]:
    for key, (field, unit, code) in _MEASUREMENTS.items():
        yield Row(key, code, getattr(result.measurements, field), unit)


def _lead_rows(result: Result) -> Iterator[Row]:
    judged = result.verdict in ("positive", "negative")
    for name in J_LEADS:
        lead = result.leads[name]
        # "none" says that the lead was looked at, which cannot be said of a bad or unmeasured one.
        seen = lead.shape != "none" or (judged and lead.rejection not in ("bad_signal", NOT_STATED))
        shape, jp = f"SHAPE_{name.upper()}", f"JP_{name.upper()}"
        shapes = (_code(lead.shape),) if seen else ()
        yield Row(shape, Code(shape, f"End-QRS shape in lead {name}"), codes=shapes, lead=name)
        yield Row(jp, Code(jp, f"Jp amplitude in lead {name}"), lead.jp_uv, "uV", lead=name)


def _later_rows(result: Result) -> Iterator[Row]:
    yield _coded(PRIORITY, "Priority of review", [result.priority or "none"], abnormal=result.priority is not None)
    yield _coded("PRIORITY_REASONS", "Reasons for the priority", result.priority_reasons)
    answer = _yes_or_no(result.st_type_borderline) if result.st_type else None
    yield _coded("ST_BORDERLINE", "Borderline ST type", [answer])
    yield _number("QRS_WITHOUT_J", "QRS duration without the J wave", result.measurements.qrs_without_j_ms, "ms")
    yield _coded("PATTERN_GRADE", "Grade of the pattern", [result.pattern_grade])
    distinct = [name for name in result.pattern_leads if result.leads[name].distinct]
    yield _coded("DISTINCT_LEADS", "Leads with a distinct J wave", distinct)
    yield _coded("PRIORITY_NEW", "Priority is new since the earlier ECG", [_yes_or_no(result.priority_new)])


def meaning(code: str) -> str:
    """A code's short name."""
    return _MEANINGS.get(code) or code.replace("_", " ").capitalize()


def decimal(number: float) -> str:
    """A number as the JSON result has it, but never in exponent form and without a trailing zero."""
    return f"{round(number, 4) + 0.0:.4f}".rstrip("0").rstrip(".")


def compact_time(when: date | None) -> str:
    """An HL7 TS or a DICOM DT, with an offset only if the time has one. %Y would not pad a year before 1000."""
    if when is None:
        return ""
    return f"{when.year:04}{when:%m%d}" + (f"{when:%H%M%S%z}"[:11] if isinstance(when, datetime) else "")


def _yes_or_no(answer: bool | None) -> str | None:
    return None if answer is None else "yes" if answer else "no"


def _number(key: str, meaning: str, number: float | None, unit: str) -> Row:
    return Row(key, Code(key, meaning), number, unit)


def _coded(key: str, meaning: str, values: Iterable[str | None], *, abnormal: bool = False) -> Row:
    return Row(key, Code(key, meaning), codes=tuple(_code(value) for value in values if value), abnormal=abnormal)


def _code(value: str) -> Code:
    if value in J_LEADS:
        return Code(value, f"Lead {value}")
    return Code(value, meaning(value))
