"""How far verdicts agree: between a patient's ECGs, and between criteria sets."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from jpeak.cohort.subjects import Cohort, History, Index, Subject, chosen
from jpeak.stats.estimates import Proportion, proportion
from jpeak.stats.kappa import Kappa, cohens_kappa

# Up to how many days after the patient's first ECG.
INTERVALS = {"within a day": 1, "1 to 30 days": 30, "30 days to a year": 365.25, "over a year": math.inf}


@dataclass(frozen=True)
class Persistence:
    """Of the patients with ECGs at different times. Each gives a row one pair of ECGs, so the pairs are independent."""

    later_ecg: str  # which ECG the first is compared with
    patients: int
    still_positive: Proportion
    newly_positive: Proportion
    kappa: Kappa | None


@dataclass(frozen=True)
class Repeats:
    patients: int  # with verdicts at two or more times
    positive_on: Mapping[str, Proportion]  # the first, last, any and every ECG; of all the patients
    persistence: tuple[Persistence, ...]


@dataclass(frozen=True)
class Agreement:
    criteria: str
    other_criteria: str
    patients: int
    both_positive: int
    first_only: int
    other_only: int
    kappa: Kappa | None


def repeats(histories: Sequence[History]) -> Repeats | None:
    """None if no patient has verdicts at two times."""
    decided = [ecgs for history in histories if (ecgs := [ecg for ecg in history if ecg.decided])]
    pairs: dict[str, list[tuple[Subject, Subject]]] = {name: [] for name in ("next", "last", *INTERVALS)}
    for first, *others in decided:
        later = [
            ((ecg.acquired_at - first.acquired_at).total_seconds() / 86_400, ecg)
            for ecg in others
            if ecg.acquired_at and first.acquired_at and ecg.acquired_at > first.acquired_at
        ]
        earliest = {next(name for name, most in INTERVALS.items() if days <= most): ecg for days, ecg in later[::-1]}
        for name, ecg in ({"next": later[0][1], "last": later[-1][1]} | earliest).items() if later else ():
            pairs[name].append((first, ecg))
    if not pairs["next"]:
        return None
    positive_on = {
        "first": proportion(ecgs[0].positive for ecgs in decided),
        "last": proportion(_is_positive(ecgs, "last") for ecgs in decided),
        "any": proportion(_is_positive(ecgs, "ever") for ecgs in decided),
        "every": proportion(all(ecg.positive for ecg in ecgs) for ecgs in decided),
    }
    return Repeats(len(pairs["next"]), positive_on, tuple(_persistence(*item) for item in pairs.items() if item[1]))


def _is_positive(ecgs: Sequence[Subject], index: Index) -> bool:
    subject = chosen(ecgs, index)
    return bool(subject and subject.positive)


def _persistence(name: str, pairs: Sequence[tuple[Subject, Subject]]) -> Persistence:
    return Persistence(
        name,
        len(pairs),
        proportion(later.positive for first, later in pairs if first.positive),
        proportion(later.positive for first, later in pairs if not first.positive),
        cohens_kappa(Counter((first.verdict, later.verdict) for first, later in pairs)),
    )


def criteria_agreement(cohorts: Mapping[str, Cohort], index: Index) -> Iterator[Agreement]:
    """For each two sets, on the ECGs that have a verdict under both. A patient counts once."""
    for (name, cohort), (other_name, other_cohort) in combinations(cohorts.items(), 2):
        under_other = {ecg.ecg_id: ecg for history in other_cohort.histories for ecg in history if ecg.decided}
        counts = Counter[tuple[str, str]]()
        for history in cohort.histories:
            shared = [ecg for ecg in history if ecg.decided and ecg.ecg_id in under_other]
            one, other = chosen(shared, index), chosen((under_other[ecg.ecg_id] for ecg in shared), index)
            if one and other:
                counts[one.verdict, other.verdict] += 1
        cells = counts["positive", "positive"], counts["positive", "negative"], counts["negative", "positive"]
        yield Agreement(name, other_name, counts.total(), *cells, cohens_kappa(counts))
