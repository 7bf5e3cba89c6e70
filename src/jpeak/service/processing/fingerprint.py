"""Recognises an ECG by its content, whatever message or file it came in.

The digests are stored. If their recipe changes, every ECG from before the change is taken for a new one.
"""

import hashlib
import hmac
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jpeak.model import INDEPENDENT_LEADS, ROW, Ecg

STEPS_PER_UV = 10  # finer than any cart's resolution, and coarser than the rounding of a change of unit
_OFF_THE_GRID = 0.31831  # keeps the edges of the steps away from the round values that samples take
_MISSING = -(2**40)


@dataclass(frozen=True)
class Fingerprint:
    """Digests of the signal, the patient ID and each stated detail, by the detail's name.

    The last two are keyed by the signal, so they reveal nothing once the ECG itself has been deleted.
    """

    waveform: str
    patient: str
    details: Mapping[str, str]

    def differences(self, patient: str, details: Mapping[str, str]) -> list[str]:
        """What this ECG states that an earlier copy did not. A detail that is only left out corrects nothing."""
        changed = [name for name, digest in self.details.items() if details.get(name) != digest]
        return changed if patient == self.patient else ["patient ID", *changed]


def fingerprint(ecg: Ecg) -> Fingerprint:
    source = ecg if ecg.uv.size or ecg.cart.median is None else ecg.cart.median
    uv = source.uv[[ROW[name] for name in INDEPENDENT_LEADS]]
    steps = np.nan_to_num(np.floor(uv * STEPS_PER_UV + _OFF_THE_GRID), nan=_MISSING)
    signal = hashlib.sha256(f"{source.sampling_hz:.2f}".encode() + steps.astype("<f8").tobytes())
    patient, order, time = ecg.patient, ecg.order, ecg.acquisition.time
    clock = time and time.replace(tzinfo=None, microsecond=0).isoformat()  # not every format has a zone
    if (steps == steps[:, :1]).all():  # flat lines look alike, whoever they are from
        signal.update(ascii((patient.id, clock)).encode())
    key = signal.digest()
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
        "recording time": clock,
    }
    return Fingerprint(
        hashlib.sha256(key).hexdigest(),
        _keyed(key, patient.id),
        {name: _keyed(key, value) for name, value in details.items() if value},
    )


def _keyed(key: bytes, text: str) -> str:
    return hmac.digest(key, text.strip().encode(errors="backslashreplace"), "sha256")[:12].hex()
