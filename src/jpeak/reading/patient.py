"""What every patient and order goes through after its adapter."""

from dataclasses import replace

from jpeak.errors import ReadError
from jpeak.model import DAYS_PER_YEAR, Ecg, Order, Patient, is_placeholder_id
from jpeak.wire.input import MAX_NAME_CHARS, MAX_REASON_CHARS, MAX_REASONS, Input

MAX_AGE_YEARS = 125.0


def check_lengths(ecg: Ecg) -> None:
    """Refuse a name or an identifier past the limit. Cut short, it could be someone else's."""
    records = {"patient": ecg.patient, "order": ecg.order, "recording": ecg.acquisition}
    for whose, record in [*records.items(), *(("patient", each) for each in ecg.patient.identifiers)]:
        for name, value in vars(record).items():
            if isinstance(value, str) and len(value) > MAX_NAME_CHARS:
                what = "ID" if name == "id" else name.replace("_", " ")
                raise ReadError(f"the {whose}'s {what} is too long: over the limit of {MAX_NAME_CHARS:,} characters")


def tidy_order(order: Order, file: Input) -> Order:
    """With each reason once, and none that is blank."""
    if not order.reasons:
        return order
    reasons = [text for text in dict.fromkeys(map(str.strip, order.reasons)) if text]
    if len(reasons) > MAX_REASONS or any(len(text) > MAX_REASON_CHARS for text in reasons):
        file.warn(
            f"the order's reasons were cut to the limit of {MAX_REASONS:,} of {MAX_REASON_CHARS:,} characters each"
        )
    return replace(order, reasons=tuple(text[:MAX_REASON_CHARS] for text in reasons[:MAX_REASONS]))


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
