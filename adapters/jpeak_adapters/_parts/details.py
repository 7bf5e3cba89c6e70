"""The patient's age and sex and the order's reasons, from fields or from labelled lines such as `# Age: 7 months`."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from jpeak.model import DAYS_PER_YEAR, Order, Patient, Sex, parse_sex
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.fields import warn_unused_id

MAX_AGE_CHARS = 60  # "12 years, 11 months and 30 days old" has 35
MAX_LINE_CHARS = 4096
# What titles, columns and comments call the patient's ID. A research subject's stands in where there is none.
PATIENT_ID = r"pat(?:ient(?:en)?)?[ ._-]*(?:id|no|nr|number)\.?|mrn|medical[ _-]record[ _-]number"
SUBJECT_ID = r"(?:subject|participant)[ ._-]?id"
REASON = (
    r"(?:(?:test|order|study|exam|referral|visit|admit|admission)[ _-]?)?reasons?"
    r"(?:[ _-]?for[ _-]?(?:the[ _-]?)?(?:requested[ _-]?)?"
    r"(?:test|e[ck]g|study|exam(?:ination)?|order|procedure|referral|visit|admission))?"
    r"|(?:(?:clinical|referral|test|e[ck]g)[ _-]?)?indi[ck]ations?"
    r"|admi(?:t|tting|ssion)[ _-]?(?:diagnos[ie]s|dx)|chief[ _-]?complaint|clinical[ _-]?info(?:rmation)?"
)
AGE_CODES = ("30525-0", "21612-7", "29553-5")  # LOINC: age, reported age, calculated age
# LOINC: the reason for a study, a referral or a visit, the chief complaint, and the admission diagnosis.
REASON_CODES = ("18785-6", "42349-1", "29299-5", "46239-0", "10154-3", "8661-1", "42347-5", "46241-6")

# English, UCUM, German, French, Spanish, Italian and Portuguese, without accents. "j" is a year or a day, so neither.
_YEARS_PER_UNIT = {
    r"y|yrs?|years?|yo|a|ans?|annees?|an+[oi]s?|jahren?|jahr|jaar|[\u6b73\u5c81]": 1.0,
    r"m|mos?|mons?|mn?ths?|months?|monat(?:en?)?|mois|mes(?:es|e|i)?": 1 / 12,
    r"w|wks?|weeks?|wochen?|sem(?:aines?|anas?)?|settiman[ae]": 7 / DAYS_PER_YEAR,
    r"d|dys?|days?|tag(?:en?)?|jours?|dias?|giorn[oi]": 1 / DAYS_PER_YEAR,
    r"h|hrs?|hours?|stunden?|heures?|horas?|ore": 1 / (24 * DAYS_PER_YEAR),
    r"mins?|minute[sn]?": 1 / (24 * 60 * DAYS_PER_YEAR),
}
_AGE_PART = re.compile(r"([0-9]+(?:[.,][0-9]+)?)\s*([^\W0-9]*)\s*")
_AGE_FILLER = re.compile(
    r"\b(?:old|alt|of age|and|und|et)\b|^p(?=[0-9])|,(?![0-9])|\.(?![0-9])|\(s\)|[()\[\]]|(?<!^)-(?=[a-z])"
)
_AGE_FRACTIONS = {"12": "months", "52": "weeks", "7": "days", "365": "days"}  # British notes write 7/12
_NOT_STATED = re.compile(
    r"[x?*. -]*|-1|n/?a|n[au]n|null|none|nil|un?k?|unk\w*|unbekannt|(?:\w+_)?un(?:defined|specified|differentiated)"
    r"|not (?:stated|known|specified|available|recorded)",
    re.IGNORECASE,
)
_OTHER_SEX = re.compile(r"[oand]|other|ambiguous|divers|indeterminate|intersex|non-?binary", re.IGNORECASE)

_WHOSE = r"(?:(?:patient|subject|pat\.?)(?:'s)?[ _-]?)?"
_EVENT = r"(?:recording|record|acquisition|e[ck]g|test|study|exam|start)[ _-]?"
_LABELS = {
    "id": PATIENT_ID,
    "subject": SUBJECT_ID,
    "order": r"order[ _-]?(?:number|id)",
    "family": rf"{_WHOSE}(?:(?:last|family)[ _-]?name|surname)",
    "given": rf"{_WHOSE}(?:first|given)[ _-]?name",
    "name": r"patient(?:'s)?[ _-]?name",
    "born": rf"{_WHOSE}(?:dob|date[ _-]?of[ _-]?birth|birth[ _-]?date|geburtsdatum)",
    "age": rf"{_WHOSE}(?:age|alter|edad)(?: at (?:e[ck]g|recording))?"
    r"(?:[ _]?[(\[](?P<bracketed>[^()\[\]]{1,20})[)\]]|(?:[ _]in)?[ _-]?(?P<unit>years|months|weeks|days|hours|yrs))?",
    "sex": rf"{_WHOSE}(?:sex|gender|geschlecht|sex[eo])",
    "day": rf"(?:{_EVENT})?date(?:[ _/-]?time)?|date of (?:recording|e[ck]g|test)|(?:recorded|acquired)(?: on| at)?",
    "clock": rf"(?:{_EVENT})?time",
    "reason": REASON,
}
_LABEL = re.compile(
    r"(?<![\w'])(?:" + "|".join(f"(?P<{kind}>{label})" for kind, label in _LABELS.items()) + ")"
    r"""(?:(?P<mark>[>"]?\s*[:=,;\t][\s,;"]*)|>?[ ]+)""",
    re.IGNORECASE,
)
_STARTS_A_CELL = re.compile(r"""(?:^|[#,;\t|])[\s"<]*$""")
_ANOTHER_AGE = re.compile(r"(?:gestation|matern|patern|mother|father|heart|ecg|bone|predicted)\S*\s*$", re.IGNORECASE)
_NEXT_LABEL = re.compile(r"""[,;\t|][\s"]*[^\W\d][\w ]{0,30}[:=]|\s<\w+>""")
_CELL = re.compile(r'[^,;\t"]+(?:(?<=\d),\d+)?')
_AGE_VALUE = re.compile(r"(?:(?!\s[^\W\d]+\s*[:=]|,(?!\s?\d))[^;|\t\"])*")
# Without a colon a label may be the start of a sentence, so its value must look like one.
_BARE_VALUES = {
    **dict.fromkeys(("id", "subject", "order"), r"\S*\d\S*(?:\s*$|[,;]|\s+(?:age|sex|gender)\b)"),
    **dict.fromkeys(("born", "age", "day", "clock"), r"[<>]?\d|[a-z]{3,9}\.? \d"),
    "sex": r"(?:[mfw012]|(?:fe)?male|(?:wo)?man)\b",
    "reason": r"(?!for\b)\S",
}
# In the part of an XML file that describes the order. Outside it, a diagnosis is the cart's own.
_REASON_FIELD = re.compile(
    r"(?!.*(?:cancel|edit|delet|discard|chang))(?:.*(?:reason|indication|diagnosis|symptom|complaint)|(?:admit\w*)?dx)",
    re.IGNORECASE,
)
_MAY_NAME_A_PATIENT = re.compile(rf"\b(?:{PATIENT_ID}|id|patient(?=\s*[:=]))\b\W*\w", re.IGNORECASE)
_VALUE_ATTRIBUTES = ("V", "value", "code", "displayName")


@dataclass(frozen=True)
class Details:
    """What labelled lines state. `ids` holds each patient ID among them, or else each subject ID."""

    patient: Patient
    order: Order
    time: datetime | None
    ids: tuple[str, ...]


_NO_DETAILS = Details(Patient(), Order(), None, ())


def parse_age(text: str, file: Input, unit: str = "") -> float | None:
    """Years, from an age such as 45, 045Y, 18 months or 2y 3m. A bare number is in `unit`, or else in years."""
    if _NOT_STATED.fullmatch(text := text.strip()):
        return None
    years = _years(text, unit or "y") if len(text) + len(unit) <= MAX_AGE_CHARS else None
    if years is None:
        file.warn("the stated age is not a number with a known unit, and was left out")
    return years


def cart_age(text: str, unit: str, file: Input) -> float | None:
    """As `parse_age`, for a cart's field. Carts and anonymisers write 0, in any unit, for unknown."""
    return parse_age(text, file, unit) or None


def stated_sex(text: str, file: Input) -> Sex | None:
    """Sex from its letter or word. Numbers are not read, since data sets differ in what they mean."""
    sex = parse_sex(text)
    if sex is None and not (_NOT_STATED.fullmatch(text.strip()) or _OTHER_SEX.fullmatch(text.strip())):
        file.warn("the stated sex is not a known word or letter, and was left out")
    return sex


def names_a_reason(field: str) -> bool:
    """Whether a field of the order, by its name, says why the ECG was wanted."""
    return bool(_REASON_FIELD.match(field[:80]))


def xml_reasons(*parents: "xml.Element | None") -> tuple[str, ...]:
    """The texts and codes in each child that is named as a reason, and in the elements inside it."""
    fields = (child for parent in parents if parent is not None for child in parent)
    parts = (part for child in fields if names_a_reason(child.tag.rpartition("}")[2]) for part in child.iter())
    return tuple(text for part in parts for text in (*map(part.get, _VALUE_ATTRIBUTES), part.text) if text)


def labelled_reasons(lines: Iterable[str]) -> list[str]:
    """The values of lines such as `Reason for exam: syncope`."""
    return [value for line in lines for kind, value, _ in _labelled(line) if kind == "reason"]


def is_label(text: str) -> bool:
    """Whether a column's heading names one of the details, other than an ID or a time of day."""
    match = _LABEL.fullmatch(f"{text}:")
    return match is not None and not (match["id"] or match["subject"] or match["clock"])


def labelled_details(lines: Iterable[str], file: Input) -> Details:
    """The details in titles or comments. One that is stated twice, with different values, is left out."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for line in lines:
        for kind, value, unit in _labelled(line):
            found[kind].setdefault(value, unit)
    if not found:
        return _NO_DETAILS

    def only(kind: str, what: str) -> str:
        if not found[kind]:
            return ""
        values = [value for value in found[kind] if not _NOT_STATED.fullmatch(value)]
        if len({value.casefold() for value in values}) > 1:
            file.warn(f"the {what} is stated twice with different values, and was left out")
            return ""
        return "".join(values[:1])

    ids = tuple(found["id"] or found["subject"])
    family, _, given = only("name", "name").replace("^", ",").partition(",")
    age, day, clock = only("age", "age"), only("day", "date"), only("clock", "time")
    if re.search(r"\d{4}", clock.partition(":")[0]):  # as in "Start time: 2025-04-23 09:05"
        day, clock = clock, ""
    patient = Patient(
        id="".join(ids[:1]),
        family_name=only("family", "name") or family.strip(),
        given_name=only("given", "name") or given.strip(),
        birth_date=parse_birth_date(only("born", "birth date"), file),
        age_years=parse_age(age, file, found["age"].get(age, "")),
        sex=stated_sex(only("sex", "sex"), file),
    )
    order = Order(placer_number=only("order", "order number"), reasons=tuple(found["reason"]))
    return Details(patient, order, recording_time(day, file, "" if ":" in day else clock), ids)


def warn_of_other_ids(details: Details, lines: Iterable[str], file: Input) -> None:
    if not details.ids and any(_MAY_NAME_A_PATIENT.search(line[:MAX_LINE_CHARS]) for line in lines):
        warn_unused_id(file, "a title may identify the patient, but is not written as 'Patient ID: ...'")


def _labelled(line: str) -> Iterator[tuple[str, str, str]]:
    """The kind and value of each detail in a line, and the unit in its label."""
    line = line[:MAX_LINE_CHARS]
    labels: list[tuple[str, re.Match[str]]] = []
    for match in _LABEL.finditer(line):
        # A reason is prose, as in "arrest at age 9", so only a label with its colon ends it.
        in_prose = labels and labels[-1][0] == "reason" and not re.search("[:=]", match["mark"] or "")
        if not in_prose and (kind := _kind(match)):
            labels.append((kind, match))
    ends = [match.start() for _, match in labels[1:]] + [len(line)]
    for (kind, match), end in zip(labels, ends, strict=False):
        value = _NEXT_LABEL.split(line[match.end() : end], maxsplit=1)[0].strip(' \t\r,;|"<#')
        if kind in ("id", "subject", "order", "family", "given", "sex", "age"):
            value = first[0].strip() if (first := (_AGE_VALUE if kind == "age" else _CELL).match(value)) else ""
        if kind == "sex" and parse_sex(word := value.partition(" ")[0].rstrip(".")):
            value = word
        if value and (kind != "clock" or re.search(r"\d:\d\d", value)):  # "Time: 10 s" is no time of day
            yield kind, value, match["bracketed"] or match["unit"] or ""


def _kind(label: re.Match[str]) -> str | None:
    """What a label names, or None where the words are only part of a sentence or of another label."""
    kind = next(kind for kind in _LABELS if label[kind])
    before = label.string[max(label.start() - 40, 0) : label.start()]
    if not _STARTS_A_CELL.search(before) and (kind not in ("age", "sex", "born") or _ANOTHER_AGE.search(before)):
        return None
    if label["mark"] or re.compile(_BARE_VALUES.get(kind, "(?!)"), re.IGNORECASE).match(label.string, label.end()):
        return kind
    return None


def _years(text: str, unit: str) -> float | None:
    text = _AGE_FILLER.sub(" ", _plain(text).replace("y/o", "y").replace("y.o", "y")).strip()
    if (fraction := re.fullmatch(r"([0-9]+)/([0-9]+)", text)) and fraction[2] in _AGE_FRACTIONS:
        text = fraction[1] + _AGE_FRACTIONS[fraction[2]]
    parts = _AGE_PART.findall(text)
    if not parts or _AGE_PART.sub("", text) or (len(parts) > 1 and not all(word for _, word in parts)):
        return None
    factors = [_years_per(word or _AGE_FILLER.sub("", _plain(unit)).removeprefix("in ")) for _, word in parts]
    if not all(factors) or factors != sorted(set(factors), reverse=True):
        return None
    return sum(float(count.replace(",", ".")) * factor for (count, _), factor in zip(parts, factors, strict=True))


def _years_per(unit: str) -> float:
    """0 for a word that is no unit of age."""
    return next((years for words, years in _YEARS_PER_UNIT.items() if re.fullmatch(words, unit.strip())), 0.0)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
