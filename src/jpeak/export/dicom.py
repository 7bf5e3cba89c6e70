"""DICOM objects filed in the ECG's own study: what they all share, and the Encapsulated PDF."""

import re
from datetime import date, datetime
from io import BytesIO

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, EncapsulatedPDFStorage, ExplicitVRLittleEndian

from jpeak.errors import JpeakError
from jpeak.export.oru_rows import LOCAL, SERVICE, Code, compact_time
from jpeak.export.stamp import Stamp, ecg_digest, name_uuid
from jpeak.model import Ecg
from jpeak.result import Result

SHORT, LONG = 16, 64  # the lengths of the value representations SH and of LO, PN and UI
MAX_COMMENT = 2560  # characters of up to four bytes that an LT holds
PDF_SERIES_NUMBER = 901  # high, so that viewers list it after the cart's own series
ECG_REPORT = Code("28010-7", "ECG Report", "LN")
TITLE = f"{SERVICE.meaning} (unconfirmed)"

_UID = re.compile(r"[012](?:\.(?:0|[1-9][0-9]*))+")
_NOT_IN_A_STRING = re.compile(r"[\\\x00-\x1f\x7f-\x9f]")  # the backslash separates values
_NOT_IN_TEXT = re.compile(r"[\x00-\x09\x0b\x0e-\x1f\x7f-\x9f]")


def build_encapsulated_pdf(ecg: Ecg, result: Result, stamp: Stamp, *, pdf: bytes) -> bytes:
    """The PDF as a DICOM file. Raises JpeakError for a patient ID that DICOM cannot hold."""
    dataset = new_instance(ecg, result, stamp, EncapsulatedPDFStorage, PDF_SERIES_NUMBER)
    dataset.Modality = "DOC"
    dataset.ConversionType = "WSD"
    dataset.AcquisitionDateTime = compact_time(ecg.acquisition.time)
    dataset.BurnedInAnnotation = "YES"  # the page names the patient
    dataset.DocumentTitle = TITLE
    dataset.ConceptNameCodeSequence = [code_item(ECG_REPORT)]
    dataset.VerificationFlag = "UNVERIFIED"
    if source := source_instance(ecg):
        dataset.SourceInstanceSequence = [source]
    dataset.MIMETypeOfEncapsulatedDocument = "application/pdf"
    dataset.EncapsulatedDocument = pdf + b"\x00" * (len(pdf) % 2)
    dataset.EncapsulatedDocumentLength = len(pdf)
    return file_bytes(dataset)


def new_instance(ecg: Ecg, result: Result, stamp: Stamp, sop_class: UID, series_number: int) -> Dataset:
    """The patient, study, series, equipment and SOP attributes of one new object, in a series of its own."""
    dataset = Dataset()
    dataset.SOPClassUID = sop_class
    dataset.SOPInstanceUID = stamp.uid(f"instance/{sop_class}")
    dataset.SeriesInstanceUID = stamp.uid(f"series/{sop_class}")
    dataset.SeriesNumber = series_number
    dataset.SeriesDescription = TITLE
    dataset.InstanceNumber = 1
    dataset.ContentDate, dataset.ContentTime = _date_and_time(stamp.time)
    dataset.Manufacturer = dataset.ManufacturerModelName = "jpeak"
    dataset.SoftwareVersions = result.software_version
    _add_patient(dataset, ecg)

    dataset.StudyInstanceUID = study_uid(ecg)
    dataset.StudyDate, dataset.StudyTime = _date_and_time(ecg.acquisition.time)
    dataset.StudyID = dataset.ReferringPhysicianName = ""
    order = ecg.order
    dataset.AccessionNumber = order.accession_number if fits(order.accession_number, SHORT) else ""
    if order.visit_number and fits(order.visit_number, LONG):
        dataset.AdmissionID = order.visit_number
    return dataset


def study_uid(ecg: Ecg) -> str:
    """The ECG's own study, or else one derived from the ECG, which all its results then share."""
    return ecg.order.study_uid if is_uid(ecg.order.study_uid) else f"2.25.{name_uuid(f'study/{ecg_digest(ecg)}').int}"


def source_instance(ecg: Ecg) -> Dataset | None:
    """A reference to the ECG, if it is a DICOM instance that a receiver could find."""
    source = ecg.acquisition
    if not all(map(is_uid, (ecg.order.study_uid, source.series_uid, source.instance_uid, source.sop_class_uid))):
        return None
    return item(ReferencedSOPClassUID=source.sop_class_uid, ReferencedSOPInstanceUID=source.instance_uid)


def is_uid(text: str) -> bool:
    return len(text) <= LONG and _UID.fullmatch(text) is not None


def fits(text: str, length: int) -> bool:
    """Whether a string attribute can hold the text unchanged. Many receivers count its length in bytes."""
    return len(text.encode()) <= length and not _NOT_IN_A_STRING.search(text)


def free_text(text: str) -> str:
    """Text for LT and UT, which take a backslash and line breaks but no other control character."""
    return _NOT_IN_TEXT.sub("\ufffd", text)


def item(**attributes: object) -> Dataset:
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def code_item(code: Code) -> Dataset:
    value = {"CodeValue" if len(code.value) <= SHORT else "LongCodeValue": code.value}
    return item(**value, CodingSchemeDesignator=code.scheme, CodeMeaning=code.meaning)


def local_scheme() -> Dataset:
    """The item that declares our coding scheme."""
    return item(CodingSchemeDesignator=LOCAL, CodingSchemeName="jpeak", CodingSchemeResponsibleOrganization="jpeak")


def file_bytes(dataset: Dataset) -> bytes:
    texts = (str(element.value) for element in dataset.iterall() if element.VR in ("SH", "LO", "PN", "LT", "UT"))
    if not all(text.isascii() for text in texts):  # older archives take only ASCII, so UTF-8 is named only if needed
        dataset.SpecificCharacterSet = "ISO_IR 192"
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.file_meta.ImplementationClassUID = UID(f"2.25.{name_uuid('implementation').int}")
    dataset.file_meta.ImplementationVersionName = "JPEAK"
    buffer = BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def _add_patient(dataset: Dataset, ecg: Ecg) -> None:
    patient = ecg.patient
    for name, text in (("patient ID", patient.id), ("issuer of the patient ID", patient.issuer)):
        if not fits(text, LONG):  # shortened or cleaned, it could be another patient's
            raise JpeakError(f"DICOM cannot hold the {name}: it has a backslash, a control character or over 64 bytes")
    dataset.PatientID = patient.id
    if patient.issuer:
        dataset.IssuerOfPatientID = patient.issuer
    parts = (patient.family_name, patient.given_name, patient.middle_name)
    exact = "^".join(parts).rstrip("^")
    cleaned = "^".join(re.sub("[=^]", " ", _NOT_IN_A_STRING.sub(" ", part)) for part in parts).rstrip("^")
    dataset.PatientName = name = cleaned.encode()[:LONG].decode(errors="ignore")
    if name != exact:
        comment = f"The name was changed to fit DICOM. The ECG has: {' / '.join(filter(None, parts))}"
        dataset.PatientComments = free_text(comment[:MAX_COMMENT])
    dataset.PatientBirthDate = _date_and_time(patient.birth_date)[0]
    dataset.PatientSex = patient.sex or ""


def _date_and_time(when: date | datetime | None) -> tuple[str, str]:
    digits = compact_time(when)
    return digits[:8], digits[8:14]
