"""Whether an earlier ECG may be compared with this one. No message names an identifier, so each can be logged."""

import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime

from jpeak.errors import PatientMismatchError
from jpeak.model import DAYS_PER_YEAR, Ecg, Patient, Sex, is_placeholder_id

MAX_BIRTH_YEAR_GAP = 2.0  # years; a stated age is rounded down or to the nearest, and may be a year old


@dataclass(frozen=True)
class Demographics:
    """Enough to tell two people apart."""

    sex: Sex | None = None
    birth_digest: str = ""
    birth_year: int | None = None  # from the birth date, or else from the age at the recording

    def conflicts(self, other: "Demographics") -> list[str]:
        """The names of what both state, and state differently."""
        found = ["sex"] if self.sex and other.sex and self.sex != other.sex else []
        if self.birth_digest and other.birth_digest:
            return found + ["birth date"] * (self.birth_digest != other.birth_digest)
        if self.birth_year is None or other.birth_year is None:
            return found
        return found + ["age"] * (abs(self.birth_year - other.birth_year) > MAX_BIRTH_YEAR_GAP)


def demographics(patient: Patient, taken: datetime | None) -> Demographics:
    if born := patient.birth_date:
        return Demographics(patient.sex, hashlib.sha256(born.isoformat().encode()).hexdigest()[:16], born.year)
    if patient.age_years is None or taken is None:
        return Demographics(patient.sex)
    return Demographics(
        patient.sex, "", int(taken.year + taken.timetuple().tm_yday / DAYS_PER_YEAR - patient.age_years)
    )


def check_same_patient(ecg: Ecg, earlier: Ecg) -> str | None:
    """Refuse a prior that has another patient ID, or was recorded later.

    Returns a warning if the IDs agree and the sex or birth date do not. The two must then not be compared.
    """
    now, then = ecg.patient, earlier.patient
    if not now.id or not then.id:
        raise PatientMismatchError(f"cannot compare: {'the prior' if now.id else 'this'} ECG has no patient ID")
    if now.id != then.id:
        raise PatientMismatchError("cannot compare: the prior ECG has a different patient ID")
    if is_placeholder_id(now.id):
        raise PatientMismatchError("cannot compare: the patient ID is a placeholder")
    if now.issuer and then.issuer and now.issuer != then.issuer:
        raise PatientMismatchError("cannot compare: the prior ECG's patient ID has a different issuer")
    if conflicts := demographics(now, ecg.acquisition.time).conflicts(demographics(then, earlier.acquisition.time)):
        return f"not compared: the prior ECG has the same patient ID, but a different {' and '.join(conflicts)}"
    if ecg.acquisition.time and earlier.acquisition.time and is_before(ecg.acquisition.time, earlier.acquisition.time):
        raise PatientMismatchError("cannot compare: the prior ECG was recorded after this one; swap the two")
    return None


def is_before(one: datetime, other: datetime) -> bool:
    """A time with no zone is taken to be in the other's."""
    zone = one.tzinfo or other.tzinfo or UTC
    return one.replace(tzinfo=one.tzinfo or zone) < other.replace(tzinfo=other.tzinfo or zone)
