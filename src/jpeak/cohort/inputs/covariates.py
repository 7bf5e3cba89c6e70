"""Which columns are adjusted for, and whether each is a number or a category."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.request import YEARS_PER_UNIT, Request
from jpeak.errors import ConfigError
from jpeak.reading.patient import MAX_AGE_YEARS
from jpeak.tables.codes import suspected_codes
from jpeak.tables.csv_files import Row, numbers
from jpeak.wire.csv_dialect import parse_number

MAX_LEVELS = 12  # a text column with more is a name, a date or a note, not a category
MAX_DECLARED_LEVELS = 50  # each is a term of the model
MIN_ROWS_PER_CODE = 5  # in a shorter table, any number has few values
STATA_COLUMNS = ("_t", "_d", "_t0", "_st", "_origin")  # what stset adds

Column = Sequence[float | None] | Sequence[str | None]


@dataclass(frozen=True)
class Covariate:
    name: str
    asked_for: bool
    values: Column | None = None  # for each follow-up row, with categories as text; None if the ECG gives it


@dataclass(frozen=True)
class Choice:
    covariates: list[Covariate]
    ignored: dict[str, str]  # the other columns, and why
    warnings: list[str]


def choose_covariates(rows: Sequence[Row], taken: Collection[str], request: Request) -> Choice:
    """The covariates that the request names, or else every column that is safe to adjust for."""
    header, named = list(rows[0].cells), request.covariates
    free = [name for name in header if name not in taken]
    ignored = {name: why for name in free if (why := _never_adjusted_for(name))} if named is None else {}
    chosen = [name for name in free if name not in ignored] if named is None else named
    covariates, warnings = {}, []
    for name in dict.fromkeys((*chosen, *request.categorical)):
        asked_for = named is not None or name in request.categorical
        if name not in header:
            covariates[ecg_name(name)] = Covariate(ecg_name(name), True)
        elif name in taken:
            continue
        elif values := read_column(rows, name, request, required=asked_for):
            covariates[name] = Covariate(name, asked_for, values)
            warnings += doubts(name, values, asked_for=asked_for)
        else:
            ignored[name] = f"holds neither numbers nor 1 to {MAX_LEVELS} categories"
    if named is None:
        own = [ours for ours in ("age_years", "sex") if not any(names.stands_for(name, ours) for name in covariates)]
        covariates |= {name: Covariate(name, False) for name in own}
    unused = (name for name in free if name not in covariates and name not in request.by)
    return Choice(
        list(covariates.values()), {name: ignored.get(name, "not named in --covariates") for name in unused}, warnings
    )


def ecg_name(name: str) -> str:
    return "age_years" if name == "age" else name


def _never_adjusted_for(name: str) -> str | None:
    if name.startswith("event"):
        return "is named like another endpoint"
    if name.startswith("unnamed:") or name in ("patient_id", "id", "record", *STATA_COLUMNS):
        return "is an ID, or was added by the program that saved the table"
    if names.may_be_time(name) or names.is_entry(name) or names.is_ecg_date(name) or names.is_start_date(name):
        return "is named like a time or a date"
    return "is named like a note" if names.is_note(name) else None


def read_column(rows: Sequence[Row], name: str, request: Request, *, required: bool) -> Column | None:
    """Numbers, or categories; None for a column that is neither."""
    categorical = name in request.categorical
    texts = [row.value(name).casefold() or None for row in rows]
    filled = [text for text in texts if text]
    parsed = {text: parse_number(text) for text in set(filled)}
    if not categorical and 2 * sum(parsed[text] is not None for text in filled) > len(filled):
        values = read_numbers(rows, name, request)  # a stray word among numbers is an error, not a category
        if not (name in request.by and not request.by[name] and _looks_coded(name, values)):
            return values
    labels = {text: _label(text) if number is None else f"{number:.15g}" for text, number in parsed.items()}  # 1.0 is 1
    most = MAX_DECLARED_LEVELS if categorical or name in request.by else MAX_LEVELS
    if 0 < len(set(labels.values())) <= most:
        return [text and labels[text] for text in texts]
    if required:
        raise ConfigError(
            f"the column {name} holds {'not' if categorical else 'neither numbers nor'} 1 to {most} categories"
        )
    return None


def read_numbers(
    rows: Sequence[Row], name: str, request: Request, *, is_time: bool = False, unit: str | None = None
) -> list[float | None]:
    """A column of numbers, unless some of them seem to be codes for a missing value."""
    for row in rows:
        if (text := row.value(name)) and not any(map(str.isdigit, text)):
            raise row.error(name, f"write a plain number, or give --missing {text!r} if this means that it is unknown")
    values = numbers(rows, name)
    if "" in request.missing.of(name):
        return values
    if codes := sorted({*suspected_codes(values, may_end_at_a_limit=is_time), *_impossible(name, values, unit)}):
        listed = ",".join(f"{code:.15g}" for code in codes[:MAX_LEVELS])
        raise ConfigError(
            f"{name} is {listed.replace(',', ' or ')} in {sum(value in codes for value in values)} rows, which looks "
            f"like a code for a missing value. Give --missing {name}={listed} for this column, or --missing {listed} "
            f"for all; if the values are real, give --missing {name}="
        )
    return values


def _impossible(name: str, values: Sequence[float | None], unit: str | None) -> set[float]:
    """An age or a time that is longer than any life, or a 0 for something like the weight."""
    known = {value for value in values if value is not None}
    if names.stands_for(name, "age_years"):
        unit = names.unit_of(name) or "years"
    too_long = {value for value in known if unit and value * YEARS_PER_UNIT[unit] > MAX_AGE_YEARS}
    if 2 * len(too_long) > len(known):  # another unit, or dates, rather than codes
        too_long = set()
    return too_long | (known & {0.0} if names.is_never_zero(name) and not known <= {0, 1} else set())


def doubts(name: str, values: Column, *, asked_for: bool) -> list[str]:
    """Warnings about a covariate's coding."""
    warnings = [f"{name} is {level!r} in one row only: is it mistyped?" for level in _lone_categories(values)]
    if _looks_coded(name, values):
        doubt = f"{name} holds a few whole numbers, which may be the codes of categories"
        if not asked_for:
            raise ConfigError(f"{doubt}: give --categorical {name}, or name it in --covariates to fit a line")
        warnings.append(f"{doubt}. It is fitted as a line; --categorical {name} fits each value apart.")
    return warnings


def _label(text: str) -> str:
    """A category without what only its typing changes: accents' encoding, spacing, a full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\0", " ").split()).rstrip(".") or text


def _lone_categories(values: Column) -> list[str]:
    counts = Counter(value for value in values if isinstance(value, str))
    return [
        level for level, count in counts.items() if count == 1 and counts.total() >= MIN_ROWS_PER_CODE * len(counts)
    ]


def _looks_coded(name: str, values: Column) -> bool:
    """Three or more small whole numbers. With two, a line and categories are the same model."""
    codes = {value for value in values if isinstance(value, float)}
    return (
        3 <= len(codes) <= min(MAX_LEVELS, len(values) / MIN_ROWS_PER_CODE)
        and all(code.is_integer() for code in codes)
        and min(codes) <= MAX_LEVELS
        and not names.is_count(name)
    )
