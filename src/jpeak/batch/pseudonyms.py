"""Keyed pseudonyms. One key always gives the same ones, in every release; without it they cannot be guessed."""

import hmac
import os
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from jpeak.batch.pool import Failure
from jpeak.errors import ConfigError
from jpeak.model import Acquisition, Cart, Ecg, Patient, Source, is_placeholder_id
from jpeak.result import Result

KEY_VARIABLE = "JPEAK_PSEUDONYM_KEY"
MIN_KEY_BYTES = 16  # patient numbers are few enough to try them all, so the key is the only secret
DIGITS = 24  # 96 bits: no collision is expected among a billion
OLDEST_AGE_YEARS = 90.0  # greater ages are rare enough to identify someone
MIN_SHIFT_S, MAX_SHIFT_S = 366 * 86_400, 3653 * 86_400  # dates move back by one to ten years

# A reader's message may quote the file, so only these words are passed on.
_KNOWN_CAUSES = (
    *("not a supported ECG format", "not a 12-lead ECG", "no waveform", "the file is empty", "too large", "cut off"),
    *("encrypted", "damaged", "malformed", "over the limit", "sampling rate", "amplitude scale", "unit", "missing"),
    *("simultaneous", "zip file", "not supported", "cannot be opened", "cannot open the file"),
)


@dataclass(frozen=True)
class Pseudonyms:
    key: bytes = field(repr=False)

    def digest(self, kind: str, text: str) -> str:
        return hmac.new(self.key, f"{kind}\0{text}".encode(errors="surrogatepass"), "sha256").hexdigest()

    def patient(self, patient_id: str) -> str:
        # The letter keeps a spreadsheet from taking the digits for a number.
        return f"P{self.digest('patient', patient_id)[:DIGITS]}" if real_id(patient_id) else ""

    def file(self, path: str, member: str) -> str:
        return "E" + self.digest("file", f"{path}\0{member}")[:DIGITS]

    def ecg(self, ecg: Ecg, ecg_id: str) -> Ecg:
        """A copy built only from what is known to be harmless, so that a new field cannot leak."""
        patient_id, issuer, age = self.patient(ecg.patient.id), ecg.patient.issuer, ecg.age_years
        return Ecg(
            ecg.uv,
            ecg.sampling_hz,
            patient=Patient(
                id=patient_id,
                issuer=issuer and f"I{self.digest('issuer', issuer)[:8]}",
                family_name="Pseudonymised (date shifted)",
                age_years=None if age is None else min(float(int(age)), OLDEST_AGE_YEARS),
                sex=ecg.patient.sex,
            ),
            acquisition=Acquisition(time=self._shifted(ecg.acquisition.time, patient_id or ecg_id)),
            filters=ecg.filters,
            cart=Cart(median=ecg.cart.median, measurements=ecg.cart.measurements, paced=ecg.cart.paced),
            source=Source(ecg.source.format, ecg.source.sha256 and self.digest("content", ecg.source.sha256)),
        )

    def _shifted(self, time: datetime | None, owner: str) -> datetime | None:
        """One shift for all of a patient's ECGs, which keeps their order and the time between them."""
        shift = timedelta(seconds=MIN_SHIFT_S + int(self.digest("shift", owner), 16) % (MAX_SHIFT_S - MIN_SHIFT_S))
        if time is None or time.replace(tzinfo=None) - datetime.min < shift:
            return None
        return time.replace(tzinfo=None, microsecond=0) - shift  # a zone would show the season


def real_id(patient_id: str) -> str:
    """The ID, or nothing for a placeholder, which must not make one patient of many."""
    return "" if is_placeholder_id(patient_id) else patient_id


def result_of(hidden: Ecg, result: Result) -> Result:
    """The result with the identity of its pseudonymised ECG."""
    source = replace(
        result.source,
        sha256=hidden.source.sha256,
        patient_id=hidden.patient.id or None,
        acquired_at=hidden.acquisition.time,
        warnings=(),
    )
    return replace(result, source=source)


def without_quotes(failure: Failure) -> Failure:
    """The failure without any text that came from the file or its name."""
    if failure.reason in ("crashed", "timed_out"):
        return failure
    if failure.reason == "missing_extra":
        return Failure(failure.reason, "install the research extra")
    cause = next((words for words in _KNOWN_CAUSES if words in failure.detail), None)
    return Failure(failure.reason, f"{f'{cause}; ' if cause else ''}the full message is withheld")


def load_pseudonyms(key_file: Path | None) -> Pseudonyms:
    """From the key in a file, or else in the environment. Space around the key is ignored."""
    try:
        key = (key_file.read_bytes() if key_file else os.fsencode(os.environ.get(KEY_VARIABLE, ""))).strip()
    except OSError as error:
        raise ConfigError(f"cannot read {key_file}: {error.strerror}") from error
    if len(key) < MIN_KEY_BYTES:
        raise ConfigError(
            f"pseudonyms need a secret key of {MIN_KEY_BYTES} bytes or more, in --key-file or {KEY_VARIABLE}; "
            "make one with `openssl rand -hex 32`"
        )
    return Pseudonyms(key)
