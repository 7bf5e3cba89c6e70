"""The identity of one result, from which every identifier in its outputs derives."""

import base64
import hashlib
import uuid
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from jpeak.decision import Decision
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.statements import Revision

ID_LENGTH = 16  # 80 bits in Base32; with our namespace it fills the 22 characters of an HL7 filler number
_NAMESPACE = uuid.UUID("7d1f0c52-5b0e-4c1b-9a57-3e6a8f2d41c9")  # never change it: resent results would be filed twice


# `amended` is any change that no physician made. It keeps the decision, if the result has one.
Status = Literal["preliminary", "amended", "final", "corrected", "withdrawn"]


@dataclass(frozen=True)
class Sent:
    """An earlier version in one format, which the receiver may hold."""

    control_id: str
    format: str
    study_uid: str = ""
    observations: tuple[str, ...] = ()  # the roles of its FHIR Observations


@dataclass(frozen=True)
class Stamp:
    """One version of a result. `id` is the result's lasting filler number; `time` is when the version was made."""

    id: str
    time: datetime
    status: Status = "preliminary"
    message_id: str = ""  # the control ID of a later version
    decision: Decision | None = None
    earlier: tuple[Sent, ...] = ()  # oldest first
    study_uid: str = ""  # of the version before, for an ECG that names no study

    @property
    def control_id(self) -> str:
        return self.message_id or self.id

    @property
    def revision(self) -> Revision | None:
        """For the reader, any change to a signed result is a correction."""
        if self.status == "preliminary" or self.status == "final":
            return None
        return "corrected" if self.status == "amended" and self.decision else self.status

    def uuid(self, role: str) -> uuid.UUID:
        """The name of one part of the result, the same in every version."""
        return name_uuid(f"{self.id}/{role}")

    def uid(self, role: str) -> str:
        """The DICOM UID of one part of this version. A DICOM object never changes, so each version has its own."""
        return dicom_uid(f"{self.control_id}/{role}")


def new_stamp(ecg: Ecg, result: Result) -> Stamp:
    """Stamp a result with the present time.

    The ID is a digest of the ECG, the patient, the order and the findings, so a receiver can recognise a repeat.
    """
    how = (result.criteria, result.software_version, result.method, result.prior)
    found = (result.verdict, result.reasons, [name for name, lead in result.leads.items() if lead.qualifies])
    test = () if ecg.processing_id == "P" else (ecg.processing_id,)
    return Stamp(derived_id(ecg_digest(ecg), how, found, *test), datetime.now().astimezone().replace(microsecond=0))


def derived_id(*parts: object) -> str:
    """A filler number or control ID that depends on its parts alone, so that a replay gives the same one."""
    return base64.b32encode(hashlib.sha256(ascii(parts).encode()).digest()).decode()[:ID_LENGTH]


def ecg_digest(ecg: Ecg) -> str:
    """Names one recording of one patient under one order."""
    patient, order = ecg.patient, ecg.order
    who = (patient.id, patient.issuer, patient.family_name, patient.given_name, patient.middle_name, patient.sex)
    numbers = (order.placer_number, order.filler_number, order.accession_number, order.visit_number, order.study_uid)
    when = (str(patient.birth_date), str(ecg.age_years), str(ecg.acquisition.time))
    digest = hashlib.sha256(ascii((who, numbers, when, float(ecg.sampling_hz))).encode())
    digest.update(ecg.uv.tobytes())
    if ecg.cart.median is not None:
        digest.update(ecg.cart.median.uv.tobytes())
    return digest.hexdigest()


def name_uuid(name: str) -> uuid.UUID:
    """The UUID that stands for a name in every release."""
    return uuid.uuid5(_NAMESPACE, name)


def dicom_uid(name: str) -> str:
    """The same as a DICOM UID (PS3.5 B.2)."""
    return f"2.25.{name_uuid(name).int}"
