"""An ECG file inside another: whether it is a printout, and whether it belongs to the patient of its carrier."""

import unicodedata
from dataclasses import replace

from jpeak.errors import ReadError
from jpeak.model import Ecg, Patient, filled, is_placeholder_id
from jpeak.wire.input import Input

PDF_MARK_WITHIN = 1024  # bytes; viewers allow this much before it, and printer drivers use that


def is_pdf(data: bytes) -> bool:
    """A DICOM file or a message can hold a PDF that early too, but starts in its own way."""
    before, mark, _ = data[:PDF_MARK_WITHIN].partition(b"%PDF-")
    return bool(mark) and (not before.strip(b"\xef\xbb\xbf\0 \t\r\n") or before.startswith(b"\x1b%-12345X"))


def under_patient(ecg: Ecg, stated: Patient, stated_ids: list[str], where: str, file: Input) -> Ecg:
    """The embedded ECG under its carrier's identifiers, which are those that the EHR knows."""
    printed = ecg.patient.id.lstrip("0")
    if ecg.from_printout and printed:  # MUSE pads the printed ID with zeros to the site's length
        stated_ids = [*stated_ids, *(ecg.patient.id for each in stated_ids if each.lstrip("0") == printed)]
    _check_same_patient(stated, stated_ids, ecg.patient, where, file)
    patient = filled(stated, ecg.patient)
    if stated.id and stated.id != ecg.patient.id:
        patient = replace(patient, issuer=stated.issuer)  # the file's issuer is that of another ID
    if stated.family_name:
        patient = replace(patient, given_name=stated.given_name, middle_name=stated.middle_name)
    return replace(ecg, patient=patient)


def _check_same_patient(stated: Patient, stated_ids: list[str], embedded: Patient, where: str, file: Input) -> None:
    """Refuse an attachment that names another patient than its carrier does. `where` is the carrier's field."""
    ids_compared = bool(stated_ids and embedded.id) and not is_placeholder_id(embedded.id)
    ours, theirs = _name_parts(stated), _name_parts(embedded)
    # Carts cut long names short, and people swap the two fields.
    alike = [any(one.startswith(other) or other.startswith(one) for other in theirs) for one in ours]
    differences = {
        "ID": stated_ids and embedded.id and embedded.id not in stated_ids,
        "birth date": stated.birth_date and embedded.birth_date and stated.birth_date != embedded.birth_date,
        # Under one ID, one changed name is a marriage or a spelling; two are another person.
        "name": ours
        and theirs
        and (
            not any(alike) and len(ours) == len(theirs) == 2
            if ids_compared
            else sum(alike) < min(len(ours), len(theirs))
        ),
        "sex": not ids_compared and stated.sex and embedded.sex and stated.sex != embedded.sex,
    }
    if differing := [name for name, differs in differences.items() if differs]:
        raise ReadError(f"the patient in {where} and the one in the embedded file differ ({', '.join(differing)})")
    if (ours and theirs and not all(alike)) or (stated.sex and embedded.sex and stated.sex != embedded.sex):
        message = f"the name or sex in the embedded file is not exactly that in {where}; {where} was used"
        file.warn(message, "uncertain_identity")


def _name_parts(patient: Patient) -> list[str]:
    """Family and given name without case, accents or punctuation."""
    folded = (unicodedata.normalize("NFKD", name).casefold() for name in (patient.family_name, patient.given_name))
    return [letters for name in folded if (letters := "".join(filter(str.isalnum, name)))]
