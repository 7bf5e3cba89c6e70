"""The ways in which people write a label. `jpeak validate` and `jpeak review` read the same ones."""

from collections.abc import Mapping

from jpeak.tables.csv_files import Row, fold

EXCLUDED = "excluded"  # the reader found that the criteria do not apply, so there is no pattern label
J_WAVE_LABELS = ("N", "S", "J")  # notch, slur, one of the two
NO_J_WAVE, UNSURE = "-", "?"

_PATTERN_SPELLINGS = {
    **dict.fromkeys(("positive", "pos", "yes", "true", "1"), "positive"),
    **dict.fromkeys(("negative", "neg", "no", "false", "0"), "negative"),
    **dict.fromkeys(("borderline", UNSURE), "borderline"),
    EXCLUDED: EXCLUDED,
}
_LEAD_SPELLINGS = {
    **{label.casefold(): label for label in (*J_WAVE_LABELS, UNSURE)},
    **dict.fromkeys((NO_J_WAVE, "none", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"), NO_J_WAVE),
    "notch": "N",
    "slur": "S",
}


def pattern_label(row: Row) -> str | None:
    return _choice(row, "er_label", _PATTERN_SPELLINGS, "positive, negative or borderline")


def lead_label(row: Row, lead: str) -> str | None:
    return _choice(row, lead, _LEAD_SPELLINGS, "N, S, J, - or ?")


def _choice(row: Row, column: str, spellings: Mapping[str, str], choices: str) -> str | None:
    text = row.value(fold(column)).casefold()
    if text and text not in spellings:
        raise row.error(fold(column), f"write {choices}, or leave it blank")
    return spellings.get(text)
