"""Measure one median beat: everything about it that does not depend on the criteria set."""

from dataclasses import dataclass

from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.jwave.consensus import find_j_wave
from jpeak.analysis.jwave.trace import JWave, Trace, j_lead_traces, termination
from jpeak.analysis.measure.baseline import onset_level_uv
from jpeak.analysis.measure.p_and_t import find_p, find_t_end
from jpeak.analysis.measure.qrs import Qrs
from jpeak.criteria import load_criteria
from jpeak.model import Signal

STILL_QRS_UV_PER_MS = 4.0  # a J wave that falls this fast is within the QRS; its last, slow tail may lie after it
MIN_J_WAVE_MS = 10


@dataclass(frozen=True, eq=False)
class MeasuredMedian:
    """A median beat with its boundaries, as samples. Its zero is the level at QRS onset."""

    uv: Signal
    noise_uv: Signal  # standard error, by lead
    qrs: Qrs
    p_wave: tuple[int, int] | None
    t_end: int | None
    traces: list[Trace]  # of the inferior and lateral leads
    waves: list[JWave]  # in those traces, by the consensus

    def ms(self, sample: int) -> float:
        """A sample's time from the QRS onset."""
        return (sample - self.qrs.onset) * SAMPLE_MS


def measure_median(median_uv: Signal, qrs: Qrs, noise_uv: Signal, rr_ms: float | None) -> MeasuredMedian:
    """Place the remaining boundaries, given the QRS and the typical RR interval."""
    uv = median_uv - onset_level_uv(median_uv, qrs.onset)[:, None]
    consensus = load_criteria("consensus")
    traces = j_lead_traces(uv, qrs.onset, qrs.end, noise_uv)
    waves = [find_j_wave(trace, consensus) for trace in traces]
    # The QRS ends after any notch or slur (Melgaard), also one that is in too few leads to move the global end.
    ends_ms = [
        max(wave.jp + MIN_J_WAVE_MS, termination(trace, wave.jp, STILL_QRS_UV_PER_MS))
        for wave, trace in zip(waves, traces, strict=True)
        if wave.rejection is None and trace.uv[wave.jp] >= consensus.min_jp_uv
    ]
    if ends_ms and max(ends_ms) > qrs.duration_ms:
        qrs = Qrs(qrs.onset, qrs.onset + int(-(-max(ends_ms) // SAMPLE_MS)), max(ends_ms))
    t_end = find_t_end(uv, qrs, rr_ms)
    return MeasuredMedian(uv, noise_uv, qrs, find_p(uv, qrs, t_end, rr_ms, noise_uv), t_end, traces, waves)
