"""From screened ECGs to patients, and the ECG that stands for each."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce
from typing import Literal

Index = Literal["first", "last", "ever"]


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
    exclusion: str = ""  # the first code in --exclude that it has
    values: tuple[float | str | None, ...] = ()  # of the screening's `columns`

    @property
    def positive(self) -> bool:
        return self.verdict == "positive"

    @property
    def decided(self) -> bool:
        return self.verdict in ("positive", "negative") and not self.exclusion


History = tuple[Subject, ...]  # a patient's ECGs by date, and then those without one


@dataclass(frozen=True)
class Cohort:
    """The patients under one criteria set."""

    ecgs: int
    histories: tuple[History, ...]
    subjects: tuple[Subject, ...]  # what stands for each patient who has a positive or negative verdict
    excluded: dict[str, int]  # the patients whom --exclude leaves no such ECG, by its code
    left_out: dict[str, int]  # the other patients with no such ECG, by the verdict of their earliest
    without_patient_id: int  # of the subjects
    ids_with_both_sexes: int  # a sign of placeholder IDs


class Patients:
    """Collects ECGs by key: a patient ID and its issuer, or nothing and a file."""

    def __init__(self) -> None:
        self._ecgs: dict[tuple[str, str], list[Subject]] = defaultdict(list)

    def add(self, key: tuple[str, str], subject: Subject) -> None:
        self._ecgs[key].append(subject)

    def cohort(self, index: Index) -> Cohort:
        # Most formats name no issuer, so such an ECG joins the only issuer known for its ID.
        issuers = Counter(patient_id for patient_id, issuer in self._ecgs if patient_id and issuer)
        for key in [key for key in self._ecgs if key[1] and issuers[key[0]] == 1]:
            self._ecgs[key] += self._ecgs.pop((key[0], ""), [])
        histories = tuple(map(in_order, self._ecgs.values()))
        subjects, excluded, left_out = [], Counter[str](), Counter[str]()
        for history in histories:
            if subject := chosen(history, index):
                subjects.append(subject)
            elif code := next((ecg.exclusion for ecg in history if ecg.exclusion), None):
                excluded[code] += 1
            else:
                left_out[history[0].verdict] += 1
        return Cohort(
            *(sum(map(len, histories)), histories, tuple(subjects), dict(excluded), dict(left_out)),
            without_patient_id=sum(not one.patient_id for one in subjects),
            ids_with_both_sexes=sum({"M", "F"} <= {ecg.sex for ecg in history} for history in histories),
        )


def in_order(ecgs: Iterable[Subject]) -> History:
    return tuple(sorted(ecgs, key=lambda ecg: (ecg.acquired_at or datetime.max, ecg.ecg_id)))


def chosen(history: Iterable[Subject], index: Index) -> Subject | None:
    """What stands for a patient. An ECG without a date is neither the first nor the last if another has one."""
    decided = [ecg for ecg in history if ecg.decided]
    if not decided:
        return None
    if index == "ever":
        return reduce(seen_so_far, decided)
    return decided[0] if index == "first" else next((ecg for ecg in decided[::-1] if ecg.acquired_at), decided[-1])


def seen_so_far(before: Subject, ecg: Subject) -> Subject:
    """The first positive ECG, with the territories and subgroups of the later ones too."""
    if not (before.positive and ecg.positive):
        return ecg if ecg.positive else before
    return replace(
        before,
        inferior=before.inferior or ecg.inferior,
        lateral=before.lateral or ecg.lateral,
        subgroups=before.subgroups | ecg.subgroups,
        unknown_subgroups=before.unknown_subgroups | ecg.unknown_subgroups,
    )
