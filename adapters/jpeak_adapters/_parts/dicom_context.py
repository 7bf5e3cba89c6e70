"""The Patient and General Study modules (PS3.3 C.7.1.1 and C.7.2.1), kept as text for the objects that jpeak makes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from jpeak.model import Identifier, Order, Patient
from jpeak_adapters._parts.dicom_file import Item

MAX_CHARACTERS = 10_240  # of one value: the length of an LT
MAX_ITEMS = 32  # of one sequence
MAX_DEPTH = 3

_TEXT_VRS = frozenset({"AS", "CS", "DA", "DT", "LO", "LT", "PN", "SH", "ST", "TM", "UC", "UI", "UR", "UT"})
_PATIENT = (
    *("PatientName", "PatientID", "IssuerOfPatientIDQualifiersSequence", "TypeOfPatientID", "PatientBirthTime"),
    *("PatientSex", "OtherPatientIDs", "OtherPatientIDsSequence", "OtherPatientNames", "EthnicGroup"),
    *("PatientComments", "QualityControlSubject", "ReferencedPatientSequence", "ResponsiblePerson"),
    *("ResponsiblePersonRole", "ResponsibleOrganization", "PatientIdentityRemoved", "DeidentificationMethod"),
    "DeidentificationMethodCodeSequence",
)
_STUDY = (
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "StudyDescription", "TimezoneOffsetFromUTC"),
    *("ReferringPhysicianName", "ReferringPhysicianIdentificationSequence", "ConsultingPhysicianName"),
    *("ConsultingPhysicianIdentificationSequence", "IssuerOfAccessionNumberSequence", "PhysiciansOfRecord"),
    *("PhysiciansOfRecordIdentificationSequence", "NameOfPhysiciansReadingStudy", "RequestingService"),
    *("PhysiciansReadingStudyIdentificationSequence", "RequestingServiceCodeSequence", "ReferencedStudySequence"),
    *("ProcedureCodeSequence", "ReasonForPerformedProcedureCodeSequence"),
)
_REASON_TEXTS = (
    *("ReasonForTheRequestedProcedure", "ReasonForTheImagingServiceRequest", "ReasonForStudy", "ReasonForVisit"),
    "AdmittingDiagnosesDescription",
)
_REASON_CODES = (
    *("ReasonForRequestedProcedureCodeSequence", "ReasonForPerformedProcedureCodeSequence"),
    *("ReasonForVisitCodeSequence", "AdmittingDiagnosesCodeSequence"),
)


def order_reasons(places: Iterable[Item]) -> tuple[str, ...]:
    """Why the ECG was ordered, from the data set and from its items that describe the request."""
    reasons = []
    for place in places:
        reasons += [text for keyword in _REASON_TEXTS for text in place.text(keyword).split("\\", MAX_ITEMS)]
        for code in (code for keyword in _REASON_CODES for code in place.items(keyword)):
            reasons += [code.text("CodeValue") or code.text("LongCodeValue"), code.text("CodeMeaning")]
    return tuple(reasons)


def with_patient_module(patient: Patient, top: Item) -> Patient:
    echo = _copied(top, _PATIENT)
    qualifiers = echo.get("IssuerOfPatientIDQualifiersSequence", [{}])[0]
    stated = (qualifiers.get(name, "") for name in ("UniversalEntityID", "UniversalEntityIDType", "IdentifierTypeCode"))
    key = Identifier(patient.id, patient.issuer, *stated)
    return replace(patient, issuer=key.issuer, identifiers=(key,) if key.id else (), echo=echo)


def with_study_module(order: Order, top: Item) -> Order:
    return replace(order, echo=_copied(top, _STUDY))


def _copied(item: Item, keywords: Iterable[str], depth: int = 1) -> dict[str, Any]:
    from pydicom.datadict import dictionary_VR, keyword_for_tag

    values: dict[str, Any] = {}
    for keyword in filter(None, keywords):
        vr = dictionary_VR(keyword)
        if vr == "SQ" and depth < MAX_DEPTH:
            items = item.items(keyword)[:MAX_ITEMS]
            inner = (_copied(each, map(keyword_for_tag, list(each.dataset.keys())), depth + 1) for each in items)
            values[keyword] = [each for each in inner if each]
        elif vr in _TEXT_VRS and len(item.raw(keyword)) <= MAX_CHARACTERS:
            values[keyword] = item.text(keyword)
    return {keyword: value for keyword, value in values.items() if value}
