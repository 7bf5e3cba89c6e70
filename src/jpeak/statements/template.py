"""Load and check the statements template."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from string import Formatter
from typing import Annotated

from jpeak.model import LEADS
from jpeak.templates import Rule, overlay, packaged, read_checked

_RESULT_PLACEHOLDERS = (
    *("leads", "territories", "jp_mv", "qrs_ms", "t_r_ratio", "shanghai_points", "criteria", "findings"),
    *(
        "prior_date",
        "prior_verdict",
        "changes",
        "start_s",
        "end_s",
        "duration_s",
        "grade",
        "st_borderline",
        "infarct_signs",
    ),
)
_SIGNED_PLACEHOLDERS = ("physician", "signed_at", "own_result", "overruled_leads", "comment", "dismissed")
_RETIRED = {"note": ("incidental_or_scar",)}  # an earlier release's file may have these; they are not used


@dataclass(frozen=True)
class Statements:
    """A checked statements template: sentences by kind and code."""

    tables: Mapping[str, Mapping[str, str]]

    def word(self, key: str, **values: str) -> str:
        return self.tables["words"][key].format_map(values)

    def listed(self, items: Sequence[str]) -> str:
        """Items as prose: "II, III and aVF"."""
        return f"{', '.join(items[:-1])} {self.word('and')} {items[-1]}" if len(items) > 1 else "".join(items)

    def leads(self, names: Iterable[str]) -> str:
        ordered = sorted(set(names), key=LEADS.index)
        if not ordered:
            return self.word("unnamed_leads")
        return self.word("many_leads" if len(ordered) > 1 else "one_lead", names=self.listed(ordered))


def load_statements(path: Path | None = None) -> Statements:
    """The packaged sentences, with a site's laid over them. A wrong key or placeholder is a ConfigError."""
    if path is None:
        return _packaged()
    tables = packaged("statements.toml")
    schema = {
        kind: {code: Annotated[str, Rule(partial(_sentence, kind, code))] for code in (*table, *_RETIRED.get(kind, ()))}
        for kind, table in tables.items()
    }
    return Statements(overlay(tables, read_checked(path, schema)))


@cache
def _packaged() -> Statements:
    return Statements(packaged("statements.toml"))


def _sentence(kind: str, code: str, text: str) -> str:
    if not text.strip():
        raise ValueError("must be text in quotes, and not empty")
    allowed: tuple[str, ...] = () if kind in ("lead", "words") else _RESULT_PLACEHOLDERS
    if kind == "finding" or (kind == "words" and code in ("q_waves", "inverted_t")):
        allowed = ("leads",)
    if kind == "words" and code in ("one_lead", "many_leads"):
        allowed = ("names",)
    if code == "slur_counts":
        allowed = ("slope_percent",)
    if kind == "signed":
        allowed += _SIGNED_PLACEHOLDERS
    sentence = " ".join(text.split())  # a long sentence may be written over several lines
    try:
        parts = list(Formatter().parse(sentence))
    except ValueError as error:
        raise ValueError("has an unmatched brace; write a literal one as {{ or }}") from error
    for _, name, spec, conversion in parts:
        if name is not None and (name not in allowed or spec or conversion):
            written = name + (f"!{conversion}" if conversion else "") + (f":{spec}" if spec else "")
            known = ", ".join(f"{{{known}}}" for known in allowed) or "none"
            raise ValueError(f"has the unknown placeholder {{{written}}}; it can take {known}")
    return sentence
