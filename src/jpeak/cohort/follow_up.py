"""The user's follow-up table: times, events and covariates, and its link to the screened patients."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.cohort.subjects import Subject
from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row, fold, numbers, read_sheet
from jpeak.wire.csv_dialect import parse_number

ID_COLUMNS = ("patient_id", "id", "record")
TIME_STARTS = ("time", "follow_up", "followup", "duration", "years", "months", "days")
_NOT_COVARIATES = ("event", *TIME_STARTS, "unnamed:")  # pandas names a saved row index so
MAX_LEVELS = 12  # a text column with more is a name, a date or a note, not a category
# The covariates that the results hold, and how a follow-up column for the same thing starts.
_SAME_AS = {"age_years": ("age",), "sex": ("sex", "gender", "male", "female")}
_FROM_ECG = {"age": "age_years", "age_years": "age_years", "sex": "sex"}

Column = Sequence[float | None] | Sequence[str | None]


@dataclass(frozen=True)
class FollowUp:
    """Columns of equal length, with None for a blank cell."""

    ids: Sequence[str]
    time_column: str
    times: Sequence[float | None]
    events: Mapping[str, Sequence[bool | None]]
    covariates: Mapping[str, Column]
    from_ecg: Mapping[str, bool]  # `age_years` and `sex` of the results; True where asked for by name
    ignored: tuple[str, ...]  # columns that cannot be covariates


def read_follow_up(
    path: Path,
    id_column: str | None = None,
    time_column: str | None = None,
    event_columns: Sequence[str] = (),
    covariates: Sequence[str] | None = None,
) -> FollowUp:
    """Columns that are not named are found by their usual names, and all the others are covariates."""
    id_names = (fold(id_column),) if id_column else ID_COLUMNS
    rows = list(read_sheet(path, id_names))
    if not rows:
        raise ConfigError(f"{path.name} has no rows below its header")
    header = list(rows[0].cells)
    id_column = next(name for name in id_names if name in header)
    time_names = [name for name in header if name.startswith(TIME_STARTS)]
    time_column = fold(time_column or ("time" if "time" in header or len(time_names) != 1 else time_names[0]))
    event_columns = list(map(fold, event_columns)) or [name for name in header if name.startswith("event")] or ["event"]
    named = [name for name in map(fold, covariates or ()) if name]
    for option, names in (
        ("--time-column", [time_column]),
        ("--event-column", event_columns),
        ("--covariates", [name for name in named if name not in _FROM_ECG]),
    ):
        if missing := [name for name in names if name not in header]:
            raise ConfigError(f"{path.name} has no column {missing[0]}; give {option} from: {', '.join(header)}")
    taken = {*ID_COLUMNS, id_column, time_column, *event_columns}
    if covariates is None:  # another endpoint or its time must not be adjusted for
        chosen = [name for name in header if name not in taken and not name.startswith(_NOT_COVARIATES)]
        from_ecg = {ours: False for ours, names in _SAME_AS.items() if not any(one.startswith(names) for one in header)}
    else:
        chosen = [name for name in named if name in header and name not in taken]
        from_ecg = {_FROM_ECG[name]: True for name in named if name not in header}
    columns = {name: column for name in chosen if (column := _covariate(rows, name, covariates is not None))}
    return FollowUp(
        ids=_ids(rows, id_column),
        time_column=time_column,
        times=_times(rows, time_column),
        events={name: [row.flag(name) for row in rows] for name in event_columns},
        covariates=columns,
        from_ecg=from_ecg,
        ignored=tuple(name for name in header if name not in taken and name not in columns),
    )


def link(subjects: Sequence[Subject], ids: Sequence[str], pseudonyms: Pseudonyms | None) -> list[tuple[Subject, int]]:
    """Each subject that has a follow-up row, with that row's index.

    A row names the patient's ID or the ECG's `id`; for an ECG without a patient ID, the file's name will
    do. A name that fits two subjects links neither.
    """
    index_of = {name: index for index, name in enumerate(ids)}
    if pseudonyms:
        index_of |= {pseudonyms.patient(name): index for index, name in enumerate(ids)}
    pairs = []
    for subject in subjects:
        file = PurePath(subject.ecg_id)
        names = (subject.ecg_id, *([subject.patient_id] if subject.patient_id else [file.name, file.stem]))
        if (index := next((index_of[name] for name in names if name in index_of), None)) is not None:
            pairs.append((subject, index))
    claims = Counter(index for _, index in pairs)
    return [pair for pair in pairs if claims[pair[1]] == 1]


def _ids(rows: Sequence[Row], column: str) -> list[str]:
    seen: set[str] = set()
    for row in rows:
        if not row.text(column) or row.text(column) in seen:
            raise ConfigError(f"{row.place}: {column} is blank or repeated; give one row for each patient")
        seen.add(row.text(column))
    return [row.text(column) for row in rows]


def _times(rows: Sequence[Row], column: str) -> list[float | None]:
    times = numbers(rows, column)
    for row, time in zip(rows, times, strict=True):
        if time is not None and time < 0:
            raise row.error(column, "follow-up runs forward from the ECG, so it cannot be negative")
    return times


def _covariate(rows: Sequence[Row], name: str, asked_for: bool) -> Column | None:
    """Numbers, or categories; None for a column that is neither."""
    texts = [row.value(name).casefold() or None for row in rows]
    filled = [text for text in texts if text]
    if 2 * sum(parse_number(text) is not None for text in filled) > len(filled):
        return numbers(rows, name)  # a stray word among numbers is an error, not a category
    if 0 < len(set(filled)) <= MAX_LEVELS:
        return texts
    if asked_for:
        raise ConfigError(f"the covariate {name} holds neither numbers nor up to {MAX_LEVELS} categories")
    return None
