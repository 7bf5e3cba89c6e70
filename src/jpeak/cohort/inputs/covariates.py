"""Which columns are adjusted for, and whether each is a number or a category."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.results import MEASUREMENTS
from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row, numbers
from jpeak.wire.csv_dialect import parse_number

MAX_LEVELS = 12  # a text column with more is a name, a date or a note, not a category
MAX_DECLARED_LEVELS = 50  # each is a term of the model
MIN_ROWS_PER_CODE = 5  # in a shorter table, any number has few values
_FROM_ECG = {"age": "age_years", "age_years": "age_years", "sex": "sex"}

Column = Sequence[float | None] | Sequence[str | None]


@dataclass(frozen=True)
class Covariate:
    name: str
    asked_for: bool
    values: Column | None = None  # for each follow-up row, with categories as text; None if the ECG gives it


def choose_covariates(
    rows: Sequence[Row], taken: Collection[str], named: Sequence[str] | None, categorical: Sequence[str]
) -> tuple[list[Covariate], list[str]]:
    """The `named` covariates, or else every column that is safe to adjust for; and any warnings."""
    header = list(rows[0].cells)
    for option, asked, others in (
        ("--covariates", named or (), MEASUREMENTS | _FROM_ECG.keys()),
        ("--categorical", categorical, {"sex"}),
    ):
        if missing := [name for name in asked if name not in header and name not in others]:
            raise ConfigError(
                f"the follow-up table has no column {missing[0]}; give {option} from: {', '.join(header)}"
            )
    chosen = [name for name in header if not _is_never_adjusted_for(name)] if named is None else named
    covariates, warnings = [], []
    for name in dict.fromkeys((*chosen, *categorical)):
        asked_for = named is not None or name in categorical
        if name not in header:
            covariates.append(Covariate(_FROM_ECG.get(name, name), True))
        elif name not in taken and (values := _column(rows, name, asked_for, name in categorical)):
            covariates.append(Covariate(name, asked_for, values))
            warnings += [f"{name} is {level!r} in one row only: is it mistyped?" for level in _lone_categories(values)]
            if _looks_coded(name, values):
                doubt = f"{name} holds a few whole numbers, which may be the codes of categories"
                if not asked_for:
                    raise ConfigError(f"{doubt}: give --categorical {name}, or name it in --covariates to fit a line")
                warnings.append(f"{doubt}. It is fitted as a line; --categorical {name} fits each value apart.")
    if named is None:
        own = [ours for ours in ("age_years", "sex") if not any(names.stands_for(one.name, ours) for one in covariates)]
        covariates += [Covariate(name, False) for name in own]
    return list({one.name: one for one in covariates}.values()), warnings


def _is_never_adjusted_for(name: str) -> bool:
    """Another endpoint or its time, or the row index that pandas saves."""
    return name.startswith(("event", "unnamed:")) or names.may_be_time(name)


def _column(rows: Sequence[Row], name: str, asked_for: bool, categorical: bool) -> Column | None:
    """Numbers, or categories; None for a column that is neither."""
    texts = [row.value(name).casefold() or None for row in rows]
    filled = [text for text in texts if text]
    parsed = {text: parse_number(text) for text in set(filled)}
    if not categorical and 2 * sum(parsed[text] is not None for text in filled) > len(filled):
        return numbers(rows, name)  # a stray word among numbers is an error, not a category
    labels = {text: _label(text) if number is None else f"{number:.15g}" for text, number in parsed.items()}  # 1.0 is 1
    most = MAX_DECLARED_LEVELS if categorical else MAX_LEVELS
    if 0 < len(set(labels.values())) <= most:
        return [text and labels[text] for text in texts]
    if asked_for:
        raise ConfigError(
            f"the covariate {name} holds {'not' if categorical else 'neither numbers nor'} 1 to {most} categories"
        )
    return None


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
