"""DICOM objects filed in the ECG's own study: what they all share, and the Encapsulated PDF."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from io import BytesIO
from typing import Any

from pydicom.config import RAISE
from pydicom.datadict import dictionary_VM, dictionary_VR, tag_for_keyword
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, EncapsulatedPDFStorage, EnhancedSRStorage, ExplicitVRLittleEndian

from jpeak.errors import JpeakError
from jpeak.export.oru_rows import LOCAL, SERVICE, Code, compact_time
from jpeak.export.stamp import Sent, Stamp, dicom_uid, ecg_digest
from jpeak.model import Ecg
from jpeak.result import Result

SHORT, LONG = 16, 64  # the lengths of the value representations SH and of LO, PN and UI
MAX_COMMENT = 2560  # characters of up to four bytes that an LT holds
PDF_SERIES_NUMBER = 901  # high, so that viewers list it after the cart's own series
ECG_REPORT = Code("28010-7", "ECG Report", "LN")
CLASSES = {"dicom-pdf": EncapsulatedPDFStorage, "dicom-sr": EnhancedSRStorage}  # by format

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
    dataset.DocumentTitle = _title(stamp)
    dataset.ConceptNameCodeSequence = [code_item(ECG_REPORT)]
    dataset.VerificationFlag = "VERIFIED" if stamp.decision else "UNVERIFIED"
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
    dataset.SeriesDescription = _title(stamp)
    dataset.InstanceNumber = 1
    dataset.Manufacturer = dataset.ManufacturerModelName = "jpeak"
    dataset.SoftwareVersions = result.software_version
    _add_patient(dataset, ecg)

    dataset.StudyInstanceUID = study_uid(ecg, stamp)
    dataset.StudyDate, dataset.StudyTime = _date_and_time(ecg.acquisition.time)
    dataset.StudyID = dataset.ReferringPhysicianName = ""
    order = ecg.order
    dataset.AccessionNumber = order.accession_number if fits(order.accession_number, SHORT) else ""
    if order.visit_number and fits(order.visit_number, LONG):
        dataset.AdmissionID = order.visit_number
    if order.echo.get("StudyInstanceUID") == dataset.StudyInstanceUID:
        dataset.StudyDate = dataset.StudyTime = ""  # the study's own, even if it has none
        dataset.update(_copied(order.echo))
    # One offset holds for every time in the object.
    if not dataset.get("TimezoneOffsetFromUTC") and (offset := compact_time(ecg.acquisition.time)[14:]):
        dataset.TimezoneOffsetFromUTC = offset
    dataset.ContentDate, dataset.ContentTime = _date_and_time(_in_offset(stamp.time, dataset))
    return dataset


def study_uid(ecg: Ecg, stamp: Stamp) -> str:
    """The ECG's own study, or else that of the version before, or else one derived from the ECG."""
    if is_uid(ecg.order.study_uid):
        return ecg.order.study_uid
    return stamp.study_uid or dicom_uid(f"study/{ecg_digest(ecg)}")


def instance_of(sent: Sent) -> Dataset:
    sop_class = CLASSES[sent.format]
    uid = dicom_uid(f"{sent.control_id}/instance/{sop_class}")
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=uid)


def references(objects: Sequence[Sent]) -> list[Dataset]:
    """Our earlier objects by study and series."""

    def series(sent: Sent) -> Dataset:
        uid = dicom_uid(f"{sent.control_id}/series/{CLASSES[sent.format]}")
        return item(SeriesInstanceUID=uid, ReferencedSOPSequence=[instance_of(sent)])

    return [
        item(StudyInstanceUID=study, ReferencedSeriesSequence=[series(s) for s in objects if s.study_uid == study])
        for study in dict.fromkeys(sent.study_uid for sent in objects)
    ]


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


def person_name(*parts: str) -> str:
    cleaned = "^".join(re.sub("[=^]", " ", _NOT_IN_A_STRING.sub(" ", part)) for part in parts).rstrip("^")
    return cleaned.encode()[:LONG].decode(errors="ignore")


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
    dataset.file_meta.ImplementationClassUID = UID(dicom_uid("implementation"))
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
    # A DICOM source that named its issuer by OID alone had no Issuer of Patient ID.
    by_oid = "PatientID" in patient.echo and patient.key and patient.key.universal_id == patient.issuer
    if patient.issuer and not by_oid:
        dataset.IssuerOfPatientID = patient.issuer
    parts = (patient.family_name, patient.given_name, patient.middle_name)
    exact = "^".join(parts).rstrip("^")
    dataset.PatientName = name = person_name(*parts)
    if name != exact:
        comment = f"The name was changed to fit DICOM. The ECG has: {' / '.join(filter(None, parts))}"
        dataset.PatientComments = free_text(comment[:MAX_COMMENT])
    dataset.PatientBirthDate = _date_and_time(patient.birth_date)[0]
    if patient.echo.get("PatientID") == patient.id:
        stated = _copied(patient.echo)
        if not patient.echo.get("PatientName", "").lstrip("^=").startswith(exact or "^"):
            stated.pop("PatientName", None)  # the name has been corrected since
        if "PatientName" in stated:
            dataset.pop("PatientComments", None)
        dataset.update(stated)
    elif (key := patient.key) and key.universal_id and key.universal_id_type:
        qualifiers = {"UniversalEntityID": key.universal_id, "UniversalEntityIDType": key.universal_id_type}
        dataset.update(_copied({"IssuerOfPatientIDQualifiersSequence": [qualifiers]}))
    dataset.PatientSex = patient.sex or ("O" if patient.echo.get("PatientSex") == "O" else "")
    if ecg.processing_id != "P":
        dataset.QualityControlSubject = "YES"


def _copied(echo: Mapping[str, Any]) -> Dataset:
    """The DICOM attributes among `echo`. A malformed one is left out, since an archive could refuse the object."""
    dataset = Dataset()
    for keyword, value in echo.items():
        if (tag := tag_for_keyword(keyword)) is None:
            continue
        vr = dictionary_VR(tag)
        with suppress(ValueError):
            if vr == "SQ":
                dataset.add_new(tag, vr, [_copied(each) for each in value])
            elif vr in ("LT", "ST", "UT"):
                dataset.add(DataElement(tag, vr, free_text(value), validation_mode=RAISE))
            elif value.isprintable() and ("\\" not in value or dictionary_VM(tag) != "1"):
                dataset.add(DataElement(tag, vr, value, validation_mode=RAISE))
    return dataset


def _in_offset(when: datetime, dataset: Dataset) -> datetime:
    try:
        return when.astimezone(datetime.strptime(dataset.get("TimezoneOffsetFromUTC", ""), "%z").tzinfo)
    except ValueError:
        return when


def _title(stamp: Stamp) -> str:
    return f"{SERVICE.meaning} ({(stamp.revision or 'final') if stamp.decision else 'unconfirmed'})"


def _date_and_time(when: date | datetime | None) -> tuple[str, str]:
    digits = compact_time(when)
    return digits[:8], digits[8:14]
