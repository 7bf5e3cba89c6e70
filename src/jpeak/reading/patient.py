"""What every patient record goes through after its adapter."""

from dataclasses import replace

from jpeak.model import DAYS_PER_YEAR, Ecg, Patient, is_placeholder_id
from jpeak.wire.input import Input

MAX_AGE_YEARS = 125.0


def plausible_patient(ecg: Ecg, file: Input) -> Patient:
    patient, taken = ecg.patient, ecg.acquisition.time
    if (
        patient.birth_date
        and taken
        and not 0 <= (taken.date() - patient.birth_date).days / DAYS_PER_YEAR <= MAX_AGE_YEARS
    ):
        file.warn("the birth date does not fit the date of the recording and was left out")
        patient = replace(patient, birth_date=None)
    if patient.age_years is not None and not 0 <= patient.age_years <= MAX_AGE_YEARS:
        file.warn("the stated age is impossible and was left out")
        patient = replace(patient, age_years=None)
    if is_placeholder_id(patient.id):
        file.warn("the patient ID looks like a placeholder")
    return patient
