"""The table that `jpeak screen` wrote, read row by row."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import get_args

from jpeak.batch.pseudonyms import real_id
from jpeak.cohort.exposures import subgroups_of
from jpeak.cohort.inputs.metadata import Completion
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.subjects import Cohort, Patients, Subject
from jpeak.errors import ConfigError
from jpeak.model import J_LEADS, parse_sex
from jpeak.result import Verdict
from jpeak.tables.csv_files import Row, fold, read_sheet
from jpeak.tables.dates import DateColumn
from jpeak.tables.keyed import intact_id, without_point
from jpeak.tables.screen_columns import DETAILED, TABLE_VERSION
from jpeak.tables.screen_files import Paths
from jpeak.tables.sources import Source, read_rows

MEASUREMENTS = frozenset(fold(name) for name, kind in DETAILED.items() if kind is float) - {"age_years"}
TABLE_ONE_MEASUREMENTS = (
    *("hr_bpm", "pr_ms", "qrs_ms", "qtc_bazett_ms", "qrs_axis_deg"),
    *("sokolow_lyon_uv", "cornell_uv", "qrs_t_angle_deg"),
)
_OURS = frozenset(map(fold, DETAILED))
_REQUIRED = ("id", "verdict", "inferior", "lateral")
_METHOD = ("software_version", "median", "detector")
_QUALIFIES, _ST_LEVEL, _ST_SLOPE = (
    {lead: fold(f"{lead}_{name}") for lead in J_LEADS} for name in ("qualifies", "st_j_uv", "st_slope_deg")
)
_USED = {
    *_REQUIRED,
    *_METHOD,
    *TABLE_ONE_MEASUREMENTS,
    *(name for by_lead in (_QUALIFIES, _ST_LEVEL, _ST_SLOPE) for name in by_lead.values()),
    *("criteria", "patient_id", "patient_id_issuer", "acquired_at", "age_years", "sex", "sha256", "name_pseudonym"),
    *("morphology_type", "st_type", "st_type_borderline", "observations", "priority", "pattern_grade"),
    *("reasons", "cautions", "format", "table_version"),
}
_VERDICTS = get_args(Verdict)


@dataclass(frozen=True)
class Screening:
    cohorts: dict[str, Cohort]  # by criteria set
    columns: tuple[str, ...]  # of each subject's `values`
    unused_columns: tuple[str, ...]  # of those that jpeak did not write
    unread_files: int | None  # None without the list of failures beside the table
    method: Mapping[str, list[str]]  # the values of `software_version`, `median` and `detector`
    mixes_releases: bool


def read_screening(
    source: Source, request: Request, metadata: Completion | None, outcome_columns: Sequence[str]
) -> Screening:
    """A cohort for each criteria set. A variable that the follow-up table lacks is looked for here."""
    wanted = [name for name in request.variables if name not in (*outcome_columns, "age", "age_years", "sex")]
    from_metadata = [name for name in wanted if metadata and name in metadata.metadata.others]
    rows = read_rows(source, ("verdict",), _USED.union(wanted), streamed=True)
    if not (first := next(rows, None)):
        raise ConfigError(f"{source.name} has no rows")
    _check_columns(first, request, [name for name in wanted if name not in from_metadata], outcome_columns)
    columns = tuple(dict.fromkeys((*wanted, *(name for name in TABLE_ONE_MEASUREMENTS if name in first.cells))))
    dates = DateColumn("acquired_at", partial(read_rows, source, ("verdict",), {"acquired_at"}, streamed=True))
    groups: dict[str, Patients] = defaultdict(Patients)
    methods = set()
    for row in chain([first], rows):
        hidden_name = row.text("name_pseudonym")
        if metadata and from_metadata:
            row = replace(row, cells={**row.cells, **metadata.cells(row.text("id"), hidden_name, from_metadata)})
        subject = _subject(row, dates, columns, request.exclude)
        if metadata:
            subject = metadata.complete(subject, hidden_name)
        if (outcome_columns or not request.per_ecg) and subject.patient_id == row.text("patient_id"):
            way_out = ", or give the IDs by --metadata" + ", or add --per-ecg" * (not outcome_columns)
            intact_id(row, "patient_id", way_out)
        # Without a patient ID, only copies of one file are known to be one patient's.
        # In older tables a WFDB record's hash covers only its header, which two records can share.
        same_file = ("", (row.text("format") != "wfdb" and row.text("sha256")) or subject.ecg_id)
        key = (subject.patient_id, subject.issuer) if subject.patient_id and not request.per_ecg else same_file
        groups[row.text("criteria") or "unnamed"].add(key, subject)
        methods.add((*map(row.text, _METHOD), bool(row.value("st_type_borderline"))))
    return Screening(
        {name: patients.cohort(request.index) for name, patients in groups.items()},
        columns,
        tuple(name for name in first.header if name and name not in _OURS and name not in wanted),
        _unread_files(source),
        {name: sorted({str(one[place]) for one in methods} - {""}) for place, name in enumerate(_METHOD)},
        mixes_releases=len({(one[0], one[-1]) for one in methods}) > 1,
    )


def _unread_files(source: Source) -> int | None:
    if not isinstance(source, Path) or not (failures := Paths(source).failures).is_file():
        return None
    return sum(1 for _ in read_sheet(failures, ("reason",), (), streamed=True))


def _check_columns(row: Row, request: Request, wanted: Sequence[str], outcome_columns: Sequence[str]) -> None:
    if missing := [column for column in _REQUIRED if column not in row.cells]:
        raise ConfigError(f"{row.place}: not a table from jpeak screen: it has no column {', '.join(missing)}")
    if request.exclude and not {"reasons", "cautions"} & row.cells.keys():
        raise ConfigError("--exclude needs the columns reasons and cautions; screen again without --short")
    for name in (name for name in wanted if name not in row.cells):
        option = "--by" if name in request.by else "--categorical" if name in request.categorical else "--covariates"
        if name in _OURS:
            raise ConfigError(f"{option} names {name}, which neither table has; screen again without --short")
        choices = (*outcome_columns, "age", "sex", *(other for other in row.header if other not in _OURS))
        raise ConfigError(
            f"the tables have no column {name}; give {option} from: {', '.join(dict.fromkeys(choices))}, "
            "or a measurement such as hr_bpm"
        )


def _subject(row: Row, dates: DateColumn, columns: Sequence[str], exclude: Sequence[str]) -> Subject:
    if "table_version" in row.cells:
        version = row.number("table_version")
        if version is None:
            raise ConfigError(f"{row.place} is cut short; run the same jpeak screen again to complete the table")
        if version > TABLE_VERSION:
            raise row.error("table_version", "a later release of jpeak wrote this table; upgrade to read it")
    verdict = row.text("verdict").casefold()
    if verdict not in _VERDICTS:
        raise row.error("verdict", f"expected one of {', '.join(_VERDICTS)}")
    morphology_type, st_type = row.value("morphology_type").upper(), row.value("st_type").casefold()
    leads, subgroups = None, {}
    if verdict == "positive":
        if all(column in row.cells for column in _QUALIFIES.values()):
            leads = _shared(tuple(lead for lead, name in _QUALIFIES.items() if row.flag(name)))
        observations, grade = row.cells.get("observations"), row.value("pattern_grade").casefold()
        st_segments = _st_segments(row, leads or ())
        subgroups = subgroups_of(st_type, morphology_type, observations, _priority(row), grade, st_segments)
    codes = f"{row.text('reasons')};{row.text('cautions')}".split(";") if exclude else ()
    return Subject(
        ecg_id=row.text("id"),
        verdict=sys.intern(verdict),
        inferior=bool(row.flag("inferior")),
        lateral=bool(row.flag("lateral")),
        patient_id=real_id(without_point(row.value("patient_id"))),
        issuer=sys.intern(row.value("patient_id_issuer")),
        acquired_at=dates.read(row),
        age_years=_number(row, "age_years"),
        sex=parse_sex(row.text("sex")),
        morphology_type=sys.intern(morphology_type),
        st_type=sys.intern(st_type),
        leads=leads,
        subgroups=_shared(tuple(name for name, within in subgroups.items() if within)),
        unknown_subgroups=_shared(tuple(name for name, within in subgroups.items() if within is None)),
        exclusion=next((code for code in exclude if code in codes), ""),
        values=tuple(_number(row, name) if name in MEASUREMENTS else sys.intern(row.value(name)) for name in columns),
    )


def _priority(row: Row) -> str | None:
    """Empty for no priority, and None in a row from a release that gave none."""
    priority = row.value("priority").casefold()
    marks = [row.value(name) for name in ("st_type_borderline", "pattern_grade") if name in row.cells]
    is_older = "priority" not in row.cells or bool(marks and not any(marks))
    return None if is_older and not priority else priority


def _st_segments(row: Row, leads: Iterable[str]) -> dict[str, tuple[float, float | None]]:
    levels_uv = {lead: _number(row, _ST_LEVEL[lead]) for lead in leads}
    return {lead: (uv, _number(row, _ST_SLOPE[lead])) for lead, uv in levels_uv.items() if uv is not None}


def _number(row: Row, column: str) -> float | None:
    if (text := row.text(column)).replace(".", "", 1).removeprefix("-").isdecimal():  # nearly all, and much quicker
        return float(text)
    return row.number(column, max(".,", key=text.rfind))  # jpeak writes no thousands separator


@cache  # millions of subjects share a few sets
def _shared(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(names)
