"""From screened ECGs to one ECG for each patient."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class Subject:
    """One ECG under one criteria set. What the table does not hold is empty or None."""

    ecg_id: str
    verdict: str
    inferior: bool = False
    lateral: bool = False
    patient_id: str = ""
    issuer: str = ""
    acquired_at: datetime | None = None  # shifted, in a pseudonymised table
    age_years: float | None = None
    sex: str | None = None
    morphology_type: str = ""
    st_type: str = ""
    leads: frozenset[str] | None = None  # those that qualify
    subgroups: frozenset[str] = frozenset()  # of the pattern, those that the ECG is in
    unknown_subgroups: frozenset[str] = frozenset()  # those that its row has no data for
    measurements: tuple[float | None, ...] = ()  # those asked for as covariates

    @property
    def positive(self) -> bool:
        return self.verdict == "positive"

    @property
    def decided(self) -> bool:
        return self.verdict in ("positive", "negative")


@dataclass(frozen=True)
class Cohort:
    """The patients under one criteria set."""

    ecgs: int
    subjects: tuple[Subject, ...]  # each patient's earliest ECG with a positive or negative verdict
    left_out: dict[str, int]  # patients with no such ECG, by the verdict of their earliest
    without_patient_id: int  # of the subjects
    ids_with_both_sexes: int  # a sign of placeholder IDs


class Patients:
    """Collects ECGs, and keeps one for each key: a patient ID and its issuer, or nothing and a file."""

    def __init__(self) -> None:
        self._ecgs = 0
        self._chosen: dict[tuple[str, str], Subject] = {}
        self._both_sexes: set[tuple[str, str]] = set()

    def add(self, key: tuple[str, str], subject: Subject) -> None:
        self._ecgs += 1
        self._choose(key, subject)

    def _choose(self, key: tuple[str, str], subject: Subject) -> None:
        other = self._chosen.setdefault(key, subject)
        if {other.sex, subject.sex} == {"M", "F"}:
            self._both_sexes.add(key)
        self._chosen[key] = min(other, subject, key=precedence)

    def cohort(self) -> Cohort:
        # Most formats name no issuer, so such an ECG joins the only issuer known for its ID.
        issuers = Counter(patient_id for patient_id, issuer in self._chosen if patient_id and issuer)
        for key in [key for key in self._chosen if key[1] and issuers[key[0]] == 1]:
            if unissued := self._chosen.pop((key[0], ""), None):
                self._choose(key, unissued)
        subjects = tuple(one for one in self._chosen.values() if one.decided)
        left_out = Counter(one.verdict for one in self._chosen.values() if not one.decided)
        anonymous = sum(not one.patient_id for one in subjects)
        return Cohort(self._ecgs, subjects, dict(left_out), anonymous, len(self._both_sexes))


def precedence(subject: Subject) -> tuple[bool, datetime, str]:
    """The least of a patient's ECGs stands for the patient."""
    return not subject.decided, subject.acquired_at or datetime.max, subject.ecg_id
