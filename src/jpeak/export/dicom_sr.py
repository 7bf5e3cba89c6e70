"""A result as a DICOM Enhanced SR. It follows the outline of TID 3700 (ECG Report) without claiming the template."""

from collections.abc import Iterable, Iterator

from pydicom.dataset import Dataset
from pydicom.uid import EnhancedSRStorage

from jpeak.decision import Decision
from jpeak.export import dicom
from jpeak.export.dicom import code_item, item
from jpeak.export.oru_rows import (
    EARLY_REPOLARIZATION,
    INTERPRETATION,
    SERVICE,
    UNIT_NAMES,
    Code,
    Row,
    compact_time,
    decimal,
)
from jpeak.export.stamp import Stamp, dicom_uid
from jpeak.export.versions import as_signed, version_rows
from jpeak.model import J_LEADS, Ecg
from jpeak.result import Result
from jpeak.statements import Statements

SERIES_NUMBER = dicom.PDF_SERIES_NUMBER + 1

# DICOM names the global measurements by MDC codes (CID 3227 to 3229), where HL7 and FHIR use LOINC.
_GLOBAL = {
    "HR": Code("8867-4", "Heart rate", "LN"),
    "P_DURATION": Code("2:16184", "P duration global", "MDC"),
    "PR": Code("2:15872", "PR interval global", "MDC"),
    "QRS": Code("2:16156", "QRS duration global", "MDC"),
    "QT": Code("2:16160", "QT interval global", "MDC"),
    "QTC_BAZETT": Code("2:15880", "QTc global using Bazett formula", "MDC"),
    "QTC_FRIDERICIA": Code("2:15892", "QTc global using Fridericia formula", "MDC"),
    "P_AXIS": Code("2:16128", "P Axis", "MDC"),
    "QRS_AXIS": Code("2:16132", "QRS axis", "MDC"),
    "T_AXIS": Code("2:16136", "T axis", "MDC"),
}
_LEAD_NUMBERS = {"I": 1, "II": 2, "III": 61, "aVL": 63, "aVF": 64, "V4": 6, "V5": 7, "V6": 8}  # CID 3001
_CONTEXT = "HAS OBS CONTEXT"
_MODIFIER = "HAS CONCEPT MOD"


def build_structured_report(ecg: Ecg, result: Result, stamp: Stamp, *, statements: Statements | None = None) -> bytes:
    """The report as a DICOM file. Raises JpeakError for a patient ID that DICOM cannot hold."""
    dataset = dicom.new_instance(ecg, result, stamp, EnhancedSRStorage, SERIES_NUMBER)
    dataset.Modality = "SR"
    dataset.CodingSchemeIdentificationSequence = [dicom.local_scheme()]
    dataset.ReferencedPerformedProcedureStepSequence = []
    dataset.PerformedProcedureCodeSequence = []
    dataset.PreliminaryFlag = "FINAL" if stamp.decision else "PRELIMINARY"
    dataset.CompletionFlag = "COMPLETE"
    dataset.VerificationFlag = "VERIFIED" if stamp.decision else "UNVERIFIED"
    if stamp.decision:
        dataset.VerifyingObserverSequence = [_verifier(stamp.decision, ecg)]
    if replaced := [sent for sent in stamp.earlier if sent.format == "dicom-sr" and sent.study_uid][-1:]:
        dataset.PredecessorDocumentsSequence = dicom.references(replaced)
    if source := dicom.source_instance(ecg):
        series = item(SeriesInstanceUID=ecg.acquisition.series_uid, ReferencedSOPSequence=[source])
        study = item(StudyInstanceUID=dataset.StudyInstanceUID, ReferencedSeriesSequence=[series])
        dataset.CurrentRequestedProcedureEvidenceSequence = [study]

    rows = [row for row in version_rows(result, stamp, statements) if row.has_value]
    dataset.ValueType = "CONTAINER"
    dataset.ConceptNameCodeSequence = [code_item(dicom.ECG_REPORT)]
    dataset.ContinuityOfContent = "SEPARATE"
    dataset.ContentSequence = [
        _code(_dcm("121058", "Procedure reported"), SERVICE, _MODIFIER),
        *_context(ecg),
        *_container(Code("55111-9", "Current Procedure Descriptions", "LN"), _procedure(ecg, result)),
        *_container(_dcm("122144", "Quantitative Analysis"), _quantities(rows)),
        *_container(_dcm("122145", "Qualitative Analysis"), _findings(rows, as_signed(result, stamp))),
        *_container(Code("55112-7", "Summary", "LN"), _items(row for row in rows if row.key == INTERPRETATION)),
    ]
    return dicom.file_bytes(dataset)


def _verifier(decision: Decision, ecg: Ecg) -> Dataset:
    who, site = decision.physician, ecg.acquisition.institution
    identity = Code(who.id, who.name if dicom.fits(who.name, dicom.LONG) and who.name else "Physician")
    return item(
        VerifyingObserverName=dicom.person_name(who.family_name or who.id, who.given_name),
        VerifyingObserverIdentificationCodeSequence=[code_item(identity)] if dicom.fits(who.id, dicom.LONG) else [],
        VerifyingOrganization=site if site and dicom.fits(site, dicom.LONG) else "Not stated",
        VerificationDateTime=compact_time(decision.time),
    )


def _context(ecg: Ecg) -> Iterator[Dataset]:
    yield _code(_dcm("121005", "Observer Type"), _dcm("121007", "Device"), _CONTEXT)
    yield _content("UIDREF", _dcm("121012", "Device Observer UID"), _CONTEXT, UID=dicom_uid("observer"))
    yield _text(_dcm("121013", "Device Observer Name"), "jpeak", _CONTEXT)
    # As text, these keep numbers that are too long for their attributes.
    numbers = {
        _dcm("121020", "Placer Number"): ecg.order.placer_number,
        _dcm("121021", "Filler Number"): ecg.order.filler_number,
        _dcm("121022", "Accession Number"): ecg.order.accession_number,
    }
    yield from (_text(name, number, _CONTEXT) for name, number in numbers.items() if number.strip())


def _procedure(ecg: Ecg, result: Result) -> Iterator[Dataset]:
    if ecg.acquisition.time:
        yield _content("DATETIME", _dcm("122146", "Procedure DateTime"), DateTime=compact_time(ecg.acquisition.time))
    if source := dicom.source_instance(ecg):
        yield _content("WAVEFORM", _dcm("121112", "Source of Measurement"), ReferencedSOPSequence=[source])
    yield _text(_dcm("111001", "Algorithm Name"), "jpeak")
    yield _text(_dcm("111003", "Algorithm Version"), result.software_version)


def _quantities(rows: list[Row]) -> Iterator[Dataset]:
    overall = (row for row in rows if row.key in _GLOBAL)
    yield from _container(_dcm("122158", "ECG Global Measurements"), _items(overall))
    for lead in J_LEADS:
        if found := list(_items(row for row in rows if row.lead == lead)):
            name = _code(_dcm("122148", "Lead ID"), Code(f"2:{_LEAD_NUMBERS[lead]}", f"Lead {lead}", "MDC"), _MODIFIER)
            yield from _container(_dcm("122159", "ECG Lead Measurements"), [name, *found])


def _findings(rows: list[Row], result: Result) -> Iterator[Dataset]:
    elsewhere = (*_GLOBAL, INTERPRETATION, "SOFTWARE")
    yield from _items(row for row in rows if not row.lead and row.key not in elsewhere)
    if result.verdict == "positive":
        yield _code(Code("271921002", "ECG Finding", "SCT"), EARLY_REPOLARIZATION)


def _items(rows: Iterable[Row]) -> Iterator[Dataset]:
    for row in rows:
        name = _GLOBAL.get(row.key, row.name)
        if row.number is not None:
            unit = code_item(Code(row.unit, UNIT_NAMES[row.unit], "UCUM"))
            value = item(NumericValue=decimal(row.number), MeasurementUnitsCodeSequence=[unit])
            yield _content("NUM", name, MeasuredValueSequence=[value])
        yield from (_code(name, code) for code in row.codes)
        yield from (_text(name, line) for line in row.lines)


def _container(name: Code, children: Iterable[Dataset]) -> Iterator[Dataset]:
    """The container, unless it would be empty."""
    if content := list(children):
        yield _content("CONTAINER", name, ContinuityOfContent="SEPARATE", ContentSequence=content)


def _code(name: Code, value: Code, relationship: str = "CONTAINS") -> Dataset:
    return _content("CODE", name, relationship, ConceptCodeSequence=[code_item(value)])


def _text(name: Code, text: str, relationship: str = "CONTAINS") -> Dataset:
    return _content("TEXT", name, relationship, TextValue=dicom.free_text(text))


def _content(kind: str, name: Code, relationship: str = "CONTAINS", **value: object) -> Dataset:
    return item(RelationshipType=relationship, ValueType=kind, ConceptNameCodeSequence=[code_item(name)], **value)


def _dcm(value: str, meaning: str) -> Code:
    return Code(value, meaning, "DCM")
