"""The identity of one result, from which every identifier in its outputs derives."""

import base64
import hashlib
import uuid
from dataclasses import dataclass
from datetime import datetime

from jpeak.model import Ecg
from jpeak.result import Result

ID_LENGTH = 16  # 80 bits in Base32; with our namespace it fills the 22 characters of an HL7 filler number
_NAMESPACE = uuid.UUID("7d1f0c52-5b0e-4c1b-9a57-3e6a8f2d41c9")  # never change it: resent results would be filed twice


@dataclass(frozen=True)
class Stamp:
    """`id` is the HL7 control ID and our filler number. `time` is when the result was made."""

    id: str
    time: datetime

    def uuid(self, role: str) -> uuid.UUID:
        """The lasting name of one part of the result, such as its PDF."""
        return name_uuid(f"{self.id}/{role}")

    def uid(self, role: str) -> str:
        """The same name as a DICOM UID (PS3.5 B.2)."""
        return f"2.25.{self.uuid(role).int}"


def new_stamp(ecg: Ecg, result: Result) -> Stamp:
    """Stamp a result with the present time.

    The ID is a digest of the ECG, the patient, the order and what was found. So an ECG that is analysed again
    keeps its ID, and a receiver can tell the repeat, while corrected patient data or another finding gets a new one.
    """
    how = (result.criteria, result.software_version, result.method, result.prior)
    found = (result.verdict, result.reasons, [name for name, lead in result.leads.items() if lead.qualifies])
    digest = hashlib.sha256(ascii((ecg_digest(ecg), how, found)).encode())
    name = base64.b32encode(digest.digest()).decode()[:ID_LENGTH]
    return Stamp(name, datetime.now().astimezone().replace(microsecond=0))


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
