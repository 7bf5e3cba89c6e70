"""Keyed pseudonyms. One key always gives the same ones, in every release; without it they cannot be guessed."""

import hmac
import os
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath

from jpeak.batch.pool import Failure
from jpeak.errors import ConfigError
from jpeak.model import Acquisition, Cart, Ecg, Patient, Source, is_placeholder_id
from jpeak.result import Result

KEY_VARIABLE = "JPEAK_PSEUDONYM_KEY"
MIN_KEY_BYTES = 16  # patient numbers are few enough to try them all, so the key is the only secret
DIGITS = 24  # 96 bits: no collision is expected among a billion
OLDEST_AGE_YEARS = 90.0  # greater ages are rare enough to identify someone
MIN_SHIFT_S, MAX_SHIFT_S = 366 * 86_400, 3653 * 86_400  # dates move back by one to ten years
_FILE_PSEUDONYM = re.compile(rf"E[0-9a-f]{{{DIGITS}}}(#\d+)?")
# A suffix starts with a letter: the last part of a DICOM UID is none.
_SUFFIXES = re.compile(r"(?<=.)\.[a-z][a-z0-9]{0,5}(\.gz)?(?=(#\d+|\[\d+\])?$)", re.IGNORECASE)

# A reader's message may quote the file, so only these words are passed on.
_KNOWN_CAUSES = (
    *("not a supported ECG format", "not a 12-lead ECG", "no waveform", "the file is empty", "too large", "cut off"),
    *("encrypted", "damaged", "malformed", "over the limit", "sampling rate", "amplitude scale", "unit", "missing"),
    *("simultaneous", "zip file", "tar file", "not supported", "cannot be opened", "cannot open the file"),
    *("a scan", "own report", "too coarse", "too short", "the scale is in doubt", "a lead is in doubt", "password"),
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

    def name(self, path: str) -> str:
        """Stands for a file's name without its folders and suffix, so that a metadata table can find its row."""
        return "N" + self.digest("name", record_name(path))[:DIGITS]

    def shift(self, owner: str) -> timedelta:
        """How far the times move back, for the pseudonym of a patient or, without one, of an ECG."""
        return timedelta(seconds=MIN_SHIFT_S + int(self.digest("shift", owner), 16) % (MAX_SHIFT_S - MIN_SHIFT_S))

    def ecg(self, ecg: Ecg, ecg_id: str) -> Ecg:
        """A copy built only from what is known to be harmless, so that a new field cannot leak."""
        patient_id, issuer = self.patient(ecg.patient.id), ecg.patient.issuer
        return Ecg(
            ecg.uv,
            ecg.sampling_hz,
            patient=Patient(
                id=patient_id,
                issuer=issuer and f"I{self.digest('issuer', issuer)[:8]}",
                family_name="Pseudonymised (date shifted)",
                age_years=coarse_age(ecg.age_years),
                sex=ecg.patient.sex,
            ),
            acquisition=Acquisition(time=self.shifted(ecg.acquisition.time, patient_id or ecg_id)),
            filters=ecg.filters,
            cart=Cart(ecg.cart.median, ecg.cart.measurements, paced=ecg.cart.paced, qtc_ms=ecg.cart.qtc_ms),
            source=Source(ecg.source.format, ecg.source.sha256 and self.digest("content", ecg.source.sha256)),
        )

    def shifted(self, time: datetime | None, owner: str) -> datetime | None:
        """One shift for all of a patient's ECGs, which keeps their order and the time between them."""
        shift = self.shift(owner)
        if time is None or time.replace(tzinfo=None) - datetime.min < shift:
            return None
        return time.replace(tzinfo=None, microsecond=0) - shift  # a zone would show the season


def is_pseudonym(ecg_id: str) -> bool:
    """Whether an `id` in a screening table is a pseudonym."""
    return bool(_FILE_PSEUDONYM.fullmatch(ecg_id))


def record_name(path: str) -> str:
    """A file's name without its folders and suffix, but with the place of an ECG in a batch or an array."""
    name = PurePosixPath(path.replace("\\", "/")).name
    return _SUFFIXES.sub("", name)


def coarse_age(age_years: float | None) -> float | None:
    return None if age_years is None else min(float(int(age_years)), OLDEST_AGE_YEARS)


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
        age_years=hidden.age_years,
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
