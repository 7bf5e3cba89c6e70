"""How the patient, the recording and the measurements are named, alike in the PDF, the review page and the terminal."""

from jpeak.model import Ecg, Filters, Patient
from jpeak.result import Provenance
from jpeak.statements import FIRST_CAUTION, Statement

MONTHS_UNTIL_YEARS = 2  # an infant's age is given in months


def patient_name(patient: Patient) -> str:
    """Family name first, on one line."""
    given = " ".join(f"{patient.given_name} {patient.middle_name}".split())
    return ", ".join(part for part in (" ".join(patient.family_name.split()), given) if part) or "Name not recorded"


def patient_id(patient: Patient) -> str:
    return f"ID {patient.id.strip() or 'not recorded'}"


def age_and_sex(ecg: Ecg) -> str:
    years = ecg.age_years
    if years is None:
        age = "Age unknown"
    else:
        age = f"{years * 12:.0f} months" if years < MONTHS_UNTIL_YEARS else f"{years // 1:.0f} years"
    return f"{age}, {({'M': 'male', 'F': 'female', None: 'sex unknown'})[ecg.patient.sex]}"


def recorded(ecg: Ecg) -> str:
    """Year first, since day and month change places between countries."""
    time = ecg.acquisition.time
    return "Recording time unknown" if time is None else f"{time:%Y-%m-%d %H:%M:%S %z}".rstrip()


def facts(ecg: Ecg) -> list[str]:
    """The demographics and order numbers that the file states."""
    patient, order, acquisition = ecg.patient, ecg.order, ecg.acquisition
    labelled = [
        ("", age_and_sex(ecg)),
        ("Born ", patient.birth_date.isoformat() if patient.birth_date else ""),
        ("ID issued by ", patient.issuer),
        ("Order ", order.placer_number or order.filler_number),
        ("Accession ", order.accession_number),
        ("Visit ", order.visit_number),
        ("Cart ", f"{acquisition.manufacturer} {acquisition.device}".strip()),
    ]
    return [label + value for label, value in labelled if value]


def role(statement: Statement) -> str:
    """How prominently a sentence is set."""
    if statement.code in ("urgent", "withdrawn"):
        return "alert"
    if statement.code == FIRST_CAUTION:  # common in the healthy, so the alert's colour is kept for urgent results
        return "elevation"
    if statement.kind in ("verdict", "signed_verdict"):
        return "verdict"
    if statement.kind in ("reason", "revision", "priority") or statement.code == "borderline":
        return "qualifier"
    if statement.code == "unconfirmed" or statement.kind == "warning":
        return "small_print"
    if statement.code == "signature":
        return "signature"
    return statement.kind if statement.kind in ("caution", "signed") else "description"


def bandwidth(filters: Filters) -> str:
    low, high = filters.highpass_hz, filters.lowpass_hz
    if low is not None and high:
        band = f"Bandwidth {low:g}\N{EN DASH}{high:g} Hz"
    elif high:
        band = f"Bandwidth up to {high:g} Hz"
    elif low is not None:
        band = f"Bandwidth from {low:g} Hz, upper limit not stated"
    else:
        band = "Bandwidth not stated in the file"
    return band + (f", {filters.notch_hz:g} Hz mains filter" if filters.notch_hz else "")


def reading_warnings(source: Provenance) -> str:
    """What the reader left out or found odd, as one sentence; empty when there was nothing."""
    return f"On reading the file: {'; '.join(source.warnings)}." if source.warnings else ""
