"""The table that `jpeak screen` writes. Later releases may add columns; a change of meaning raises the version."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from jpeak.model import ANALYSIS_HZ, J_LEADS, LEADS, ROW, TERRITORY_LEADS
from jpeak.result import Result
from jpeak.tables.csv_files import Cell

TABLE_VERSION = 1
DECIMALS = 3

_MEASUREMENTS = (
    *("hr_bpm", "p_ms", "pr_ms", "qrs_ms", "qrs_std12_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"),
    *("p_axis_deg", "qrs_axis_deg", "t_axis_deg"),
)
_AS_IN_RESULT = (
    *("verdict", "criteria", "borderline", "priority", "st_type", "st_type_borderline", "morphology_type"),
    *("t_r_ratio", "shanghai_ecg_points", "software_version", "pattern_grade", "priority_new"),
)
_INDICES = ("sokolow_lyon_uv", "cornell_uv", "qrs_t_angle_deg")
_AMPLITUDES = ("q_uv", "r_uv", "s_uv", "j_uv", "st60_uv", "t_uv")
_amplitude_values = attrgetter(*_AMPLITUDES)
# Named as in the JSON result, since `II_r_uv` is already the R wave that lead II's J wave is judged against.
_AMPLITUDE_COLUMNS = {lead: [f"amplitudes.{lead}.{name}" for name in _AMPLITUDES] for lead in LEADS}
_LISTS = ("reasons", "cautions", "observations", "priority_reasons")
_BITE = ("amplitude_uv", "duration_ms", "area_uv2")
_FINDING: dict[str, type] = {
    "shape": str,
    "qualifies": bool,
    "rejection": str,
    "second_look": bool,
    "slur_form": str,
    "st_type": str,
    **dict.fromkeys(("jo_uv", "jp_uv", "jt_uv", "d1_ms", "d2_ms", "slur_angle_deg", "jo_ms", "jp_ms", "jt_ms"), float),
    **dict.fromkeys(("j_early_ms", "j_late_ms", "st_j_uv", "st_end_ms", "st_end_uv", "st_slope_deg", "r_uv"), float),
}
_PER_LEAD = _FINDING | dict.fromkeys(("r_ms", "jp_low_uv", "jp_high_uv"), float)
_finding_values = attrgetter(*_FINDING)
_LEAD_COLUMNS = {lead: [f"{lead}_{name}" for name in _PER_LEAD] for lead in LEADS}

_FIRST: dict[str, type] = {
    "id": str,
    "inferior": bool,
    "lateral": bool,
    "verdict": str,
    "criteria": str,
    "patient_id": str,
}
# After every column that the first release wrote, so that a row that was cut short lacks it.
_LAST: dict[str, type] = {"status": str, "table_version": int}
SHORT: dict[str, type] = {**_FIRST, **_LAST, "priority": str, "pattern_grade": str}
DETAILED: dict[str, type] = {
    **_FIRST,
    "patient_id_issuer": str,
    "acquired_at": str,
    "age_years": float,
    "sex": str,
    "borderline": bool,
    **dict.fromkeys(("reasons", "cautions", "observations", "st_type", "morphology_type"), str),
    **dict.fromkeys((*_MEASUREMENTS, "t_r_ratio", "shanghai_ecg_points", *(f"bite_{one}" for one in _BITE)), float),
    **{f"{lead}_{name}": kind for lead in J_LEADS for name, kind in _PER_LEAD.items()},
    **dict.fromkeys(("median", "detector", "format", "sha256", "warnings", "pdf", "software_version"), str),
    **_LAST,
    # New columns go at the end, and are blank in the rows of an earlier release.
    "priority": str,
    "qrs_without_j_ms": float,
    "name_pseudonym": str,
    "st_type_borderline": bool,  # never blank otherwise, so it shows whether a blank priority means none
    "pattern_grade": str,
    "priority_new": bool,
    "priority_reasons": str,
    **{f"{lead}_distinct": bool for lead in J_LEADS},
    **dict.fromkeys(_INDICES, float),
    **{column: float for columns in _AMPLITUDE_COLUMNS.values() for column in columns},
}
MANUAL_REVIEW = ("id", "patient_id", "criteria", "reasons", "affected_leads", "table_version", "priority")
FAILURES = ("id", "reason", "detail", "table_version")


def result_cells(ecg_id: str, result: Result) -> dict[str, Cell]:
    """The values that a result gives. The territories are blank, not 0, when the criteria gave no yes or no."""
    decided = result.verdict in ("positive", "negative")
    taken = result.source.acquired_at
    cells: dict[str, Cell] = {
        "id": ecg_id,
        **{name: name in result.territories if decided else None for name in TERRITORY_LEADS},
        **{name: getattr(result, name) for name in _AS_IN_RESULT},
        "patient_id": result.source.patient_id,
        "acquired_at": taken.isoformat() if taken else None,
        "age_years": result.source.age_years,
        "sex": result.source.sex,
        **{name: ";".join(getattr(result, name)) for name in _LISTS},
        "affected_leads": ";".join(f"{code}:{'+'.join(leads)}" for code, leads in result.affected_leads.items()),
        **{name: getattr(result.measurements, name) for name in (*_MEASUREMENTS, *_INDICES, "qrs_without_j_ms")},
        **{f"bite_{name}": getattr(result.bite, name, None) for name in _BITE},
        "median": result.method.median,
        "detector": result.method.detector,
        "format": result.source.format,
        "sha256": result.source.sha256,
        "warnings": "; ".join(result.source.warnings),
        "status": "unconfirmed",
        "table_version": TABLE_VERSION,
    }
    for lead, finding in result.leads.items():
        r_ms = _r_peak_ms(result, lead) if finding.r_uv else None
        values = (*_finding_values(finding), r_ms, *(finding.jp_interval_uv or (None, None)))
        cells.update(zip(_LEAD_COLUMNS[lead], values, strict=True))
        cells[f"{lead}_distinct"] = finding.distinct
    for lead, amplitudes in result.amplitudes.items():
        cells.update(zip(_AMPLITUDE_COLUMNS[lead], _amplitude_values(amplitudes), strict=True))
    return cells


def as_row(cells: dict[str, Cell], columns: dict[str, type]) -> list[Cell]:
    """The cells in order, as plain Python values of each column's type."""
    return [
        None if value is None or value == "" else _CONVERTERS[kind](value)
        for value, kind in zip(map(cells.get, columns), columns.values(), strict=True)
    ]


def _text(value: object) -> str:
    text = str(value)
    return text if text.isprintable() else text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


_CONVERTERS: dict[type, Callable[[Any], Cell]] = {
    str: _text,
    float: lambda value: round(float(value), DECIMALS),
    bool: bool,
    int: int,
}


def _r_peak_ms(result: Result, lead: str) -> float | None:
    evidence = result.evidence
    if evidence.median_uv is None or evidence.qrs_end_ms is None:
        return None
    step_ms = 1000 / ANALYSIS_HZ
    onset, end = (round((ms - evidence.median_start_ms) / step_ms) for ms in (0, evidence.qrs_end_ms))
    return evidence.median_start_ms + step_ms * (onset + int(evidence.median_uv[ROW[lead], onset : end + 1].argmax()))
