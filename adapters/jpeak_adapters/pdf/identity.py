"""Whose ECG a printout is, and when it was recorded. A value counts only where its label or its place is plain."""

import re
from datetime import date, datetime

from jpeak.model import Acquisition, Order, Patient, Sex
from jpeak.wire.input import Input
from jpeak_adapters._parts.dates import RECORDING_DATE, at_time, calendar_day, parse_date
from jpeak_adapters._parts.details import labelled_reasons, parse_age
from jpeak_adapters.pdf.page import Page, Phrase

LABEL_REACH = 7.0  # from a label's end to a value that stands apart from it, in letter sizes
UNREADABLE = "\N{REPLACEMENT CHARACTER}"

_PATIENT = r"(?:pat(?:i[eë]nt(?:en)?)?|pa[cz]iente?|pacjenta)"
_NUMBER = r"(?:id|nr|no|n[°o]|number|nummer)"
_ID = re.compile(
    rf"(?:{_PATIENT}[ ._-]*{_NUMBER}|{_NUMBER}\.? (?:(?:du|de|del|do) )?{_PATIENT}|p?id(?:[ .-]*{_NUMBER})?|mrn"
    r"|(?:患者|病人|病患) ?(?:id|編號|编号)|病[歷历][號号]碼?|識別碼|編號|编号)\.? ?(?:[:#] ?|$| (?=\S*\d))(.*)",
    re.IGNORECASE,
)
_NAME = re.compile(r"(?:(?:patient )?name|nom|nombre|nome|naam|姓名) ?(?:: ?|$)(.*)", re.IGNORECASE)
_BORN = re.compile(r"(?:dob|date of birth|birth ?date|born|geb[\w.-]*|n[ée]e? le|出生日期|生日) ?(?:: ?|$)(.*)", re.I)
_MONTH = r"(?:\d\d?|[^\W\d_]{3,9}\.?|\d\d?月|[一二三四五六七八九十]{1,2}月)"
_DATE = rf"\d\d?[-./ ]{_MONTH}[-./ ]\d{{4}}|\d{{4}}[-./]\d\d?[-./]\d\d?|\d{{4}}年 ?\d\d?月 ?\d\d?日"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
_MOMENT = re.compile(rf"({_DATE})(?:,? ({_CLOCK}))?")
_AGE_UNITS = {
    "y": r"y|yrs?|years?|j|jahre?|ans?|a[ñn]os?|anni|jaar|jr|år|lat|歲|岁|歳|才",
    "m": r"mo|mos|mon|months?|monate?|mois|mes(?:es|i)?|個月|个月",
    "w": r"wks?|weeks?|wo|wochen?|sem|週|周",
    "d": r"d|days?|tage?|jours?|d[ií]as?|天",
}
_AGE = re.compile(
    rf"(?:({_DATE})|[^()]*?(?= ?\())? ?\(?(?:age:? )?(\d{{1,3}}) ?"
    rf"(?:{'|'.join(f'(?P<{unit}>{words})' for unit, words in _AGE_UNITS.items())})\.?\)?",
    re.IGNORECASE,
)
_SEXES: dict[Sex, str] = {
    "M": r"male|männlich|masculin[oe]?|homme|hombre|varón|maschio|maschile|man|mannelijk|mann|mand|男性?",
    "F": r"female|weiblich|f[ée]minin[oe]?|femenino|femme|mujer|femmina|femminile|vrouw(?:elijk)?|kvinn[ae]|女性?",
}
_CHINESE_MONTHS = ("一", "二", "三", "四", "五", "六", "七", "八", "九", "十", "十一", "十二")
_SYSTEM = re.compile(r"CardioSoft|\bMUSE\b|\bCASE\b|\b12SL")


def printed_id(page: Page) -> str:
    found = _labelled(page, _ID)
    return found[1] if found else ""


def read_patient(page: Page, file: Input) -> Patient:
    label, patient_id = _labelled(page, _ID) or (None, "")
    name = (_labelled(page, _NAME) or (None, _name_beside(page, label) if label else ""))[1]
    if UNREADABLE in patient_id + name:
        file.warn("the printed name or patient ID is in a font that cannot be read, and was left out")
    family, _, given = ("" if UNREADABLE in name else name).partition(",")
    age = next(filter(None, (_AGE.fullmatch(phrase.text[:80]) for phrase in page.phrases)), None)
    born = (age and age[1]) or (_labelled(page, _BORN) or (None, ""))[1]
    sexes = {
        sex
        for sex, words in _SEXES.items()
        for phrase in page.phrases
        if re.fullmatch(rf"(?:\w+: ?)?(?:{words})(?: \w+)?", phrase.text, re.IGNORECASE) and phrase.text != name
    }
    return Patient(
        id="" if UNREADABLE in patient_id else patient_id,
        family_name=family.strip(),
        given_name=given.strip(),
        birth_date=_day(born, "birth date", file),
        age_years=parse_age(age[2], file, age.lastgroup or "") if age else None,
        sex=sexes.pop() if len(sexes) == 1 else None,
    )


def _labelled(page: Page, pattern: re.Pattern[str]) -> tuple[Phrase, str] | None:
    """The first label that fits, with the rest of its phrase or else the phrase just after it."""
    for phrase in page.phrases:
        if match := pattern.fullmatch(phrase.text):
            near = [one.text for one in page.after(phrase) if one.left - phrase.right <= LABEL_REACH * phrase.size]
            # After a blank value comes the next field.
            is_value = near and ":" not in near[0] and (pattern is _BORN or not _MOMENT.fullmatch(near[0]))
            return phrase, match[1] or (near[0] if is_value else "")
    return None


def _name_beside(page: Page, label: Phrase) -> str:
    """MUSE prints the name before the ID, and CardioSoft above it. Neither labels it."""
    before = [phrase for phrase in page.line_of(label) if phrase.left < label.left]
    phrase = before[0] if before else page.neighbour(label, 1)
    return phrase.text if phrase and ":" not in phrase.text and not _MOMENT.match(phrase.text) else ""


def read_order(page: Page) -> Order:
    """The indication, which MUSE labels `Test ind:`."""
    lines = (re.sub(r"(?i)^test ind\b", "Indication", phrase.text) for phrase in page.phrases)
    return Order(reasons=tuple(labelled_reasons(lines)))


def printed_moment(page: Page) -> tuple[str, str] | None:
    """The topmost date that stands by itself with a time of day. Other dates have words before them."""
    for phrase in page.phrases:
        if match := _MOMENT.fullmatch(phrase.text):
            below = [one for one in page.phrases if 0 < phrase.y - one.y < 2 * phrase.size]
            near = page.after(phrase)[:1] + [one for one in below if abs(one.left - phrase.left) < phrase.size]
            if clock := match[2] or next((one.text for one in near if re.fullmatch(_CLOCK, one.text)), ""):
                return match[1], clock
    return None


def read_acquisition(page: Page, file: Input) -> Acquisition:
    time: datetime | None = None
    if moment := printed_moment(page):
        time = at_time(_day(moment[0], RECORDING_DATE, file), moment[1], file)
    else:
        file.warn("no time of the recording could be read on the printout")
    systems = _SYSTEM.findall(page.text)
    device = next((name for name in systems if name != "12SL"), "")
    return Acquisition(time, manufacturer="GE" if systems else "", device=device)


def _day(text: str, what: str, file: Input) -> date | None:
    dotted = re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text)  # no locale writes the month first with dots
    if dotted and (day := calendar_day(int(dotted[3]), int(dotted[2]), int(dotted[1]))):
        return day
    if eastern := re.fullmatch(r"(\d\d?)\W(\w+)月\W(\d{4})", text):
        month = _CHINESE_MONTHS.index(eastern[2]) + 1 if eastern[2] in _CHINESE_MONTHS else eastern[2]
        text = f"{eastern[3]}-{month}-{eastern[1]}"
    return parse_date(text, what, file)
