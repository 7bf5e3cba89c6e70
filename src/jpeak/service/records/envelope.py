"""Everything around an ECG's samples: whose it is, under which order, and when it was recorded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jpeak.model import LEADS, Acquisition, Ecg, Order, Patient, filled

# A second format of the same ECG usually adds these, so only a change in them amends the result.
_ECHOED_IDENTITY = ("PID-2", "PID-3", "PID-4", "PID-5", "PID-18", "PV1-2", "PV1-19", "OBR-2", "OBR-3")
_KEPT_ECHO = ("OBR-2", "OBR-3", "PV1-19", "StudyInstanceUID", "StudyDate", "StudyTime", "StudyID")
_NO_SAMPLES = Ecg(np.zeros((len(LEADS), 1)), 500.0)


@dataclass(frozen=True)
class Envelope:
    patient: Patient
    order: Order = field(default_factory=Order)
    acquisition: Acquisition = field(default_factory=Acquisition)
    processing_id: str = "P"

    @classmethod
    def of(cls, ecg: Ecg) -> Self:
        return cls(ecg.patient, ecg.order, ecg.acquisition, ecg.processing_id)

    def around(self, ecg: Ecg = _NO_SAMPLES) -> Ecg:
        return replace(ecg, **vars(self))

    @property
    def is_training(self) -> bool:
        return self.processing_id != "P"

    @property
    def clock(self) -> str:
        """The recording time as the cart's clock showed it, since not every format has an offset."""
        time = self.acquisition.time
        return time.replace(tzinfo=None, microsecond=0).isoformat() if time else ""

    @property
    def cart(self) -> str:
        return " ".join(
            filter(None, (self.acquisition.manufacturer, self.acquisition.device, self.acquisition.cart_id))
        )

    @property
    def location(self) -> str:
        """The ward or clinic of PV1-3, without the room and bed, or else the cart's department or institution."""
        ward = str(self.order.echo.get("PV1-3", "")).partition("^")[0]
        return ward or self.acquisition.department or self.acquisition.institution

    def details(self) -> dict[str, str]:
        """What is stated of the patient and the order, by name. The state holds digests of these, so they are fixed."""
        patient, order = self.patient, self.order
        details = {
            "issuer": patient.issuer,
            "family name": patient.family_name,
            "given name": patient.given_name,
            "middle name": patient.middle_name,
            "birth date": patient.birth_date and patient.birth_date.isoformat(),
            "age": None if patient.birth_date or patient.age_years is None else f"{patient.age_years:.2f}",
            "sex": patient.sex,
            "placer number": order.placer_number,
            "filler number": order.filler_number,
            "accession number": order.accession_number,
            "visit number": order.visit_number,
            "recording time": self.clock,
        }
        return {name: value for name, value in details.items() if value}

    def updated(self, new: "Envelope") -> "Envelope":
        """With what a later copy states. A detail that the copy leaves out is kept."""
        order = self.order
        if new.order.placer_number and order.placer_number not in ("", new.order.placer_number):
            order = Order(study_uid=order.study_uid, echo=_only(order.echo, lambda name: not _is_hl7(name)))
        acquisition = filled(new.acquisition, self.acquisition)
        then, now = self.acquisition.time, acquisition.time
        if then and now and then.tzinfo and then == now.replace(tzinfo=now.tzinfo or then.tzinfo):
            acquisition = replace(acquisition, time=then)  # the same moment, so its offset is kept
        return Envelope(filled(new.patient, self.patient), filled(new.order, order), acquisition, new.processing_id)

    def news(self, new: "Envelope") -> list[str]:
        """The names of the details that a later copy adds or changes."""
        before, after = self._routing(), self.updated(new)._routing()
        changed = [name for name, value in after.items() if before.get(name) != value]
        return [name for name in changed if name in before or name not in _ECHOED_IDENTITY]

    def with_identity(self, new: Patient) -> "Envelope":
        """Under the IDs of another record of the same person, and the name and birth date that it states."""
        old = replace(self.patient, identifiers=(), echo=_only(self.patient.echo, lambda name: name == "PID-5"))
        if new.family_name:
            old = replace(old, given_name="", middle_name="")
        return replace(self, patient=replace(filled(new, old), issuer=new.issuer))

    def stripped(self) -> "Envelope":
        """What is kept past retention: the numbers that a withdrawal needs, and no name or birth date."""
        patient = self.patient
        key = (patient.key,) if patient.key else ()
        order = replace(self.order, account_number="", reasons=(), echo=_only(self.order.echo, _KEPT_ECHO.__contains__))
        when = Acquisition(self.acquisition.time)
        return Envelope(Patient(patient.id, patient.issuer, identifiers=key), order, when, self.processing_id)

    def _routing(self) -> dict[str, str]:
        # Some systems make new UIDs at each export, so only the first study amends the result.
        known = {"account number": self.order.account_number, "study": "known" if self.order.study_uid else ""}
        echo = _only({**self.patient.echo, **self.order.echo}, _is_hl7)
        return {name: value for name, value in (self.details() | known | echo).items() if value}


@dataclass(frozen=True)
class Assignment:
    """The patient that an operator has chosen for an input."""

    patient: Patient
    was_anothers: bool  # it was filed on another patient, whose name, visit and order it has

    def applied_to(self, stated: Envelope) -> Envelope:
        """The ECG's study is left behind too, since the archive has it under the other ID."""
        if self.was_anothers and not is_same_key(stated.patient, self.patient.id, self.patient.issuer):
            return replace(stated, patient=self.patient, order=Order())
        if key := replace(stated.patient, id=self.patient.id, issuer=self.patient.issuer).key:  # one of several
            chosen = replace(stated.patient, issuer=key.issuer)
            return replace(stated, patient=filled(self.patient, chosen))
        if is_same_key(stated.patient, self.patient.id, self.patient.issuer):
            return stated.with_identity(self.patient)
        return replace(stated.with_identity(self.patient), order=replace(stated.order, study_uid=""))


def is_same_key(one: Patient, patient_id: str, issuer: str) -> bool:
    """Whether two IDs name one chart. Not every format has an issuer, so a missing one matches any."""
    issuers = (one.issuer, one.key.namespace, one.key.universal_id) if one.key else (one.issuer,)
    return one.id == patient_id and (not one.issuer or not issuer or issuer in issuers)


def _is_hl7(name: str) -> bool:
    """An echoed HL7 field is named like PV1-3, and a DICOM attribute by its keyword."""
    return "-" in name


def _only(echo: Mapping[str, Any], keep: Callable[[str], bool]) -> dict[str, Any]:
    return {name: value for name, value in echo.items() if keep(name)}
