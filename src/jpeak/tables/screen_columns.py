"""The table that `jpeak screen` writes. Later releases may add columns; a change of meaning raises the version."""

from jpeak.model import ANALYSIS_HZ, J_LEADS, ROW, TERRITORY_LEADS, Ecg
from jpeak.result import Result
from jpeak.tables.csv_files import Cell

TABLE_VERSION = 1
DECIMALS = 3

_MEASUREMENTS = (
    *("hr_bpm", "p_ms", "pr_ms", "qrs_ms", "qrs_std12_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"),
    *("p_axis_deg", "qrs_axis_deg", "t_axis_deg"),
)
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

_FIRST: dict[str, type] = {
    "id": str,
    "inferior": bool,
    "lateral": bool,
    "verdict": str,
    "criteria": str,
    "patient_id": str,
}
# Last, so that a row that was cut short lacks it.
_LAST: dict[str, type] = {"status": str, "table_version": int}
SHORT = _FIRST | _LAST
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
}
MANUAL_REVIEW = ("id", "patient_id", "criteria", "reasons", "affected_leads", "table_version")
FAILURES = ("id", "reason", "detail", "table_version")


def result_cells(ecg_id: str, ecg: Ecg, result: Result, pdf: str | None) -> dict[str, Cell]:
    """Every column's value. The territories are blank, not 0, when the criteria gave no yes or no."""
    decided = result.verdict in ("positive", "negative")
    taken = ecg.acquisition.time
    cells: dict[str, Cell] = {
        "id": ecg_id,
        **{name: name in result.territories if decided else None for name in TERRITORY_LEADS},
        "verdict": result.verdict,
        "criteria": result.criteria,
        "patient_id": ecg.patient.id,
        "patient_id_issuer": ecg.patient.issuer,
        "acquired_at": taken.isoformat() if taken else None,
        "age_years": ecg.age_years,
        "sex": ecg.patient.sex,
        "borderline": result.borderline,
        **{name: ";".join(getattr(result, name)) for name in ("reasons", "cautions", "observations")},
        "affected_leads": ";".join(f"{code}:{'+'.join(leads)}" for code, leads in result.affected_leads.items()),
        **{name: getattr(result, name) for name in ("st_type", "morphology_type", "t_r_ratio", "shanghai_ecg_points")},
        **{name: getattr(result.measurements, name) for name in _MEASUREMENTS},
        **{f"bite_{name}": getattr(result.bite, name, None) for name in _BITE},
        "median": result.method.median,
        "detector": result.method.detector,
        "format": result.source.format,
        "sha256": result.source.sha256,
        "warnings": "; ".join(result.source.warnings),
        "pdf": pdf,
        "software_version": result.software_version,
        "status": "unconfirmed",
        "table_version": TABLE_VERSION,
    }
    for lead, finding in result.leads.items():
        cells |= {f"{lead}_{name}": getattr(finding, name) for name in _FINDING}
        cells[f"{lead}_jp_low_uv"], cells[f"{lead}_jp_high_uv"] = finding.jp_interval_uv or (None, None)
        cells[f"{lead}_r_ms"] = _r_peak_ms(result, lead) if finding.r_uv else None
    return cells


def as_row(cells: dict[str, Cell], columns: dict[str, type]) -> list[Cell]:
    """The cells in order, as plain Python values of each column's type."""
    return [_typed(cells.get(name), kind) for name, kind in columns.items()]


def _typed(value: Cell, kind: type) -> Cell:
    if value is None or value == "":
        return None
    if kind is str:
        return str(value).encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    typed: Cell = round(float(value), DECIMALS) if kind is float else kind(value)
    return typed


def _r_peak_ms(result: Result, lead: str) -> float | None:
    evidence = result.evidence
    if evidence.median_uv is None or evidence.qrs_end_ms is None:
        return None
    step_ms = 1000 / ANALYSIS_HZ
    onset, end = (round((ms - evidence.median_start_ms) / step_ms) for ms in (0, evidence.qrs_end_ms))
    return evidence.median_start_ms + step_ms * (onset + int(evidence.median_uv[ROW[lead], onset : end + 1].argmax()))
