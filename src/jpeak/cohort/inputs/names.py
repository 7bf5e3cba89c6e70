"""What the name of a follow-up column says about its content. Names come folded: lower case, with underscores."""

import re
from collections.abc import Collection, Sequence

UNITS = {
    "years": {"years", "yrs", "yr", "y"},
    "months": {"months", "mo"},
    "weeks": {"weeks", "wks"},
    "days": {"days", "d"},
}
_UNIT_WORDS = set().union(*UNITS.values())
_TIME_STARTS = ("time", "follow_up", "followup", "duration", "years", "months", "days")
_TIME_WORDS = {"time", "duration", "follow", "followup", "fu", "fup", "futime", "survival", "surv", "tte", *UNITS}
_FILLERS = {"up", "in", "of", "to", "until", "from", "since", "at", "risk", "ecg", "total", "observed", "person"}
_FILLERS |= {"study", "observation", "obs"}
_ENDS = {"event", "end", "exit", "censoring", "censor", "last", "contact", "or"}
_DEATH = {"death", "deaths", "dead", "died", "deceased", "mortality", "alive", "survived", "fatal", "scd", "dod"}
_OUTCOME = {"event", "events", "outcome", "endpoint", "incident", "mace", "censored", "censor", "censoring", "exit"}
_OUTCOME |= {"cnsr", "cens"}
_FOLLOW_UP = {"fu", "fup", "futime", "followup", "survival", "tte"}
_LATER = re.compile(
    r"^(vital_)?status$|follow_up|at_end|(end|last)_(date|year|age|seen|visit|contact)|(date|year|age)_(end|last)"
)
_EARLIER = {"prior", "previous", "prev", "past", "history", "hx", "baseline", "prevalent", "family", "fh", "parental"}
_COUNTS = {"n", "num", "number", "count", "score", "per", "age", "points", *UNITS}
_AT_ECG = {"at", "of", "in", "the", "ecg", "baseline", "entry", "enrolment", "enrollment", "inclusion", "patient", "is"}
_ENTRY = {"entry", "enter", "start", "tstart", "begin", "truncation", "trunc", "enrolment", "enrollment", "inclusion"}
_NO_EVENT = {"censored", "censor", "censoring", "cens", "cnsr", "alive", "survived", "free"}
_NOTES = {"remark", "remarks", "comment", "comments", "note", "notes", "memo"}
_NEVER_ZERO = {"bmi", "height", "weight", "waist", "sbp", "dbp", "systolic", "diastolic", "cholesterol", "creatinine"}
_NEVER_ZERO |= {"glucose", "ldl", "hdl", "lvef"}
_SAME_AS = {
    "age_years": ({"age", "agegroup"}, {"group", "band", "category", "cat", "year", "exam", *_UNIT_WORDS}),
    "sex": ({"sex", "gender", "male", "female"}, {"birth", "code", "m", "f"}),
}


def words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name))


def unit_of(name: str) -> str | None:
    units = [unit for unit, spellings in UNITS.items() if spellings & words(name)]
    return units[0] if len(units) == 1 else None


def may_be_time(name: str) -> bool:
    """Whether a column could be a follow-up time, and so is never adjusted for unasked."""
    return name.startswith(_TIME_STARTS) or is_time_of(name, ())


def is_time_of(name: str, events: Collection[str]) -> bool:
    """Whether the name means a follow-up time and nothing else: `fu_years` does, and `years_smoked` does not."""
    allowed = _TIME_WORDS.union(_UNIT_WORDS, _FILLERS, _ENDS, *map(words, events))
    return bool(words(name) & _TIME_WORDS) and words(name) <= allowed


def is_clearly_time(name: str, events: Collection[str]) -> bool:
    """As `is_time_of`, and also `days_to_stroke` or `time_cardiac`, but not `time_since_diagnosis`."""
    is_plain = name.startswith("time") and not words(name) & {"since", "from", "in", "on", "of", "at"}
    runs_forward = bool(words(name) & {"to", "until", "fu"}) or name.startswith("follow")
    return is_plain or runs_forward or is_time_of(name, (*events, *_DEATH))


def is_event(name: str) -> bool:
    return name.startswith("event") and not words(name) & {"date", "year", *_TIME_WORDS}


def has_own_time(name: str, header: Sequence[str]) -> str | None:
    """The column of an endpoint's own time or date, such as `time_to_stroke` for `stroke` or `event_stroke`."""
    own = words(name) - {"event"}
    timing = {"time", "date", "fu", "follow", "followup", "to", "until"}
    for other in header if own else ():
        rest = words(other) - own
        if own < words(other) and rest & timing and rest <= timing.union(_UNIT_WORDS, {"event", "of", "up"}):
            return other
    return None


def is_after_ecg(name: str) -> bool:
    """Whether the name is that of an outcome, or of something that is known only when follow-up ends."""
    is_later = words(name) & (_DEATH | _OUTCOME | _FOLLOW_UP) or _LATER.search(name) or "death" in name
    return bool(is_later) and not words(name) & _EARLIER


def means_no_event(name: str) -> bool:
    return bool(words(name) & _NO_EVENT)


def is_entry(name: str) -> bool:
    """Whether the name is that of the time at which observation starts: `time_entry` or `t0`, not `age_at_entry`."""
    allowed = _ENTRY.union(_TIME_WORDS, _UNIT_WORDS, _FILLERS, {"t", "left", "late", "delayed"})
    return bool(re.fullmatch(r"_?(t|time)_?0|time_?in", name) or (words(name) & _ENTRY and words(name) <= allowed))


def is_ecg_date(name: str) -> bool:
    ecg, when = {"ecg", "ekg", "recording", "acquired", "acquisition"}, {"date", "time", "datetime", "dt", "at"}
    return bool(words(name) & ecg and words(name) & when) and words(name) <= ecg | when | {"of", "index", "baseline"}


def is_start_date(name: str) -> bool:
    """Whether the name is that of a date on which follow-up may start."""
    start, when = _ENTRY | {"baseline", "index", "exam", "examination"}, {"date", "dt"}
    is_named_so = bool(words(name) & start and words(name) & when)
    return name == "startdt" or (is_named_so and words(name) <= start | when | _FILLERS | _FOLLOW_UP | {"follow"})


def is_note(name: str) -> bool:
    return bool(words(name) & _NOTES)


def is_never_zero(name: str) -> bool:
    units = {"kg", "cm", "m", "mmhg", "mmol", "umol", "mg", "l", "dl", "total", "bp", "body"}
    return bool(words(name) & _NEVER_ZERO) and words(name) <= _NEVER_ZERO | units | _AT_ECG


def is_count(name: str) -> bool:
    return bool(words(name) & _COUNTS)


def stands_for(name: str, ours: str) -> bool:
    """Whether a column holds the age at the ECG, or the sex, and so replaces the ECG's own."""
    main, others = _SAME_AS[ours]
    return bool(words(name) & main) and words(name) <= main | others | _AT_ECG
