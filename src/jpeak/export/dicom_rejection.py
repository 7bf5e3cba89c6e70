"""A rejection note (IHE IOCM): the Key Object Selection document that tells an archive to hide earlier objects."""

from dataclasses import replace

from pydicom.uid import KeyObjectSelectionDocumentStorage

from jpeak.errors import JpeakError
from jpeak.export import dicom
from jpeak.export.dicom import code_item, item
from jpeak.export.oru_rows import Code
from jpeak.export.stamp import Stamp
from jpeak.model import Ecg, Order
from jpeak.result import Result

SERIES_NUMBER = dicom.PDF_SERIES_NUMBER + 2
_PATIENT_SAFETY = Code("113037", "Rejected for Patient Safety Reasons", "DCM")
_WRONG_STUDY = Code("113038", "Incorrect Modality Worklist Entry", "DCM")


def build_rejection_note(ecg: Ecg, result: Result, stamp: Stamp) -> bytes:
    """Rejects the objects in the study of the version before: the result is withdrawn, or has left that study."""
    if not stamp.study_uid:
        raise JpeakError("the study of the objects that were sent is no longer known; reject them in the archive")
    if ecg.order.study_uid != stamp.study_uid:
        ecg = replace(ecg, order=Order(study_uid=stamp.study_uid))
    rejected = [sent for sent in stamp.earlier if sent.study_uid == stamp.study_uid and sent.format in dicom.CLASSES]
    dataset = dicom.new_instance(ecg, result, stamp, KeyObjectSelectionDocumentStorage, SERIES_NUMBER)
    dataset.Modality = "KO"
    dataset.SeriesDescription = "Rejection note"
    dataset.ReferencedPerformedProcedureStepSequence = []
    dataset.CurrentRequestedProcedureEvidenceSequence = dicom.references(rejected)
    dataset.ValueType = "CONTAINER"
    dataset.ConceptNameCodeSequence = [code_item(_PATIENT_SAFETY if stamp.status == "withdrawn" else _WRONG_STUDY)]
    dataset.ContinuityOfContent = "SEPARATE"
    dataset.ContentTemplateSequence = [item(MappingResource="DCMR", TemplateIdentifier="2010")]
    dataset.ContentSequence = [
        item(RelationshipType="CONTAINS", ValueType="COMPOSITE", ReferencedSOPSequence=[dicom.instance_of(sent)])
        for sent in rejected
    ]
    return dicom.file_bytes(dataset)
