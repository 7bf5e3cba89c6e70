"""The part of a recording that is analysed."""

from typing import Literal

from jpeak.analysis.beats.resample import to_analysis_rate
from jpeak.model import Ecg, Signal, column_spans
from jpeak.result import Provenance
from jpeak.wire.samples import without_fill

MedianSource = Literal["jpeak", "cart"]

ANALYSED_S = 10.0  # the standard resting ECG; of a longer recording, its start after any padding
ANALYSED_SLACK_S = 0.5  # a strip this little longer is taken whole
MAX_STORED_BEAT_S = 2.0  # a "strip" this short may itself be a median beat, if the user says so


def select_signals(ecg: Ecg, median: MedianSource) -> tuple[Signal, Signal | None]:
    """The part of the strip to analyse, as recorded, and the cart's median at 500 Hz if that is to be used."""
    stored = ecg.cart.median
    if stored is None and median == "cart" and ecg.duration_s <= MAX_STORED_BEAT_S:
        return ecg.uv[:, :0], to_analysis_rate(ecg.uv, ecg.sampling_hz)
    recorded_uv = without_fill(ecg.uv[:, _leading_fill(ecg) :], ecg.sampling_hz)
    is_long = recorded_uv.shape[1] > (ANALYSED_S + ANALYSED_SLACK_S) * ecg.sampling_hz
    if is_long and not column_spans(recorded_uv, ecg.sampling_hz):  # leads recorded in turn each have their own start
        recorded_uv = recorded_uv[:, : round(ANALYSED_S * ecg.sampling_hz)]
    if stored is None or (median == "jpeak" and recorded_uv.size):
        return recorded_uv, None
    return recorded_uv, to_analysis_rate(stored.uv, stored.sampling_hz)


def provenance(ecg: Ecg, recorded_uv: Signal) -> Provenance:
    start = _leading_fill(ecg)
    start_s, end_s = (round(sample / ecg.sampling_hz, 3) for sample in (start, start + recorded_uv.shape[1]))
    return Provenance(
        format=ecg.source.format,
        sha256=ecg.source.sha256,
        patient_id=ecg.patient.id or None,
        acquired_at=ecg.acquisition.time,
        duration_s=round(ecg.duration_s, 3),
        analysed_s=(start_s, end_s) if recorded_uv.size else None,
        warnings=ecg.warnings,
        age_years=ecg.age_years,
        sex=ecg.patient.sex,
    )


def _leading_fill(ecg: Ecg) -> int:
    """How many samples of zero or NaN padding come before the signal."""
    if ecg.uv.size and any(
        abs(first_uv) > 0 for first_uv in ecg.uv[:, 0].tolist()
    ):  # nearly always, and much quicker to tell
        return 0
    return int(ecg.uv.shape[1] - without_fill(ecg.uv[:, ::-1], ecg.sampling_hz).shape[1])
