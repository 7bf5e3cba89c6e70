"""Measure one median beat: its boundaries, and the J waves that the end of its QRS depends on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.dsp import SAMPLE_MS, quantile_of, samples
from jpeak.analysis.jwave.trace import Trace, j_lead_traces, termination
from jpeak.analysis.jwave.wave import JWave
from jpeak.analysis.measure.amplitudes import lead_amplitudes, t_levels_uv
from jpeak.analysis.measure.baseline import onset_level_uv
from jpeak.analysis.measure.p_and_t import find_p, find_t_end
from jpeak.analysis.measure.qrs import Qrs
from jpeak.analysis.measure.uncertainty import standard_error_uv
from jpeak.model import Signal
from jpeak.result import Amplitudes

QRS_FALL_UV_PER_MS = 4.0  # a J wave that falls this fast is within the QRS; its last, slow tail may lie after it
MIN_J_WAVE_MS = 10
T_START_FRACTION = 0.4  # of the time from QRS end to T end; before it lies the ST segment
T_WITHOUT_END = samples(240)  # after the QRS end, where the T wave is too flat to have an end


@dataclass(frozen=True, eq=False)
class MeasuredMedian:
    """A median beat with its boundaries, as samples. Its zero is the level at QRS onset."""

    uv: Signal
    noise_uv: Signal  # standard error, by lead
    qrs: Qrs
    p_wave: tuple[int, int] | None
    t_end: int | None
    traces: list[Trace]  # of the inferior and lateral leads
    j_waves: list[JWave]  # in those traces
    qrs_uv: Signal  # from the onset to the end
    amplitudes: dict[str, Amplitudes]
    t_high_uv: list[float]  # by lead: the highest point of the T wave
    t_low_uv: list[float]  # and its lowest

    @cached_property
    def qrs_sizes_uv(self) -> Signal:
        """By lead, peak to peak."""
        sizes_uv: Signal = self.qrs_uv.max(axis=1) - self.qrs_uv.min(axis=1)
        return sizes_uv

    def ms(self, sample: int) -> float:
        """A sample's time from the QRS onset."""
        return (sample - self.qrs.onset) * SAMPLE_MS

    def sample(self, ms: float) -> int:
        """The sample at a time from the QRS onset."""
        return self.qrs.onset + samples(ms)


def measure_median(
    median_uv: Signal, beats: AlignedBeats | None, qrs: Qrs, has_p: bool, find_j_wave: Callable[[Trace], JWave]
) -> MeasuredMedian:
    """Place the remaining boundaries, given those of the QRS."""
    noise_uv = np.zeros(len(median_uv))
    if beats and beats.median_uv is not None:
        noise_uv = beats.moderated(beats.by_lead(partial(standard_error_uv, qrs=qrs)))
    rr_ms = quantile_of(beats.rr_ms, 0.5) if beats and beats.rr_ms.size else None
    uv = median_uv - onset_level_uv(median_uv, qrs.onset)[:, None]
    uv.flags.writeable = False  # so that the result shares it and makes no copy
    traces = j_lead_traces(uv, qrs.onset, qrs.end, noise_uv)
    waves = [find_j_wave(trace) for trace in traces]
    qrs = _with_j_waves(qrs, traces, waves)
    t_end = find_t_end(uv, qrs, rr_ms)
    t_length = T_WITHOUT_END if t_end is None else t_end - qrs.end
    t_uv = uv.take(np.arange(qrs.end + round(T_START_FRACTION * t_length), qrs.end + t_length), axis=1, mode="clip")
    t_heights_uv, t_high_uv, t_low_uv = t_levels_uv(t_uv)
    return MeasuredMedian(
        uv,
        noise_uv,
        qrs,
        find_p(uv, qrs, t_end, rr_ms, noise_uv) if has_p else None,
        t_end,
        traces,
        waves,
        qrs_uv=uv[:, qrs.onset : qrs.end + 1],
        amplitudes=lead_amplitudes(uv, qrs.onset, qrs.end, t_heights_uv),
        t_high_uv=t_high_uv,
        t_low_uv=t_low_uv,
    )


def _with_j_waves(qrs: Qrs, traces: list[Trace], waves: list[JWave]) -> Qrs:
    """End the QRS after any notch or slur (Melgaard), also one that is in too few leads to move the global end."""
    ends_ms = [
        max(wave.jp + MIN_J_WAVE_MS, termination(trace, wave.jp, QRS_FALL_UV_PER_MS))
        for wave, trace in zip(waves, traces, strict=True)
        if wave.margin >= 0
    ]
    end_ms = max(ends_ms, default=0)
    return Qrs(qrs.onset, qrs.onset + math.ceil(end_ms / SAMPLE_MS), end_ms) if end_ms > qrs.duration_ms else qrs
