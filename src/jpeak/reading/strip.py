"""What every rhythm strip goes through after its adapter, so that no format escapes a check."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jpeak.errors import ReadError
from jpeak.model import INDEPENDENT_LEADS, LEADS, LIMB_WEIGHTS, ROW, Signal, column_spans, peak_uv
from jpeak.wire.input import MAX_DURATION_S, check_length
from jpeak.wire.samples import NOT_SIMULTANEOUS, without_fill

MAX_UV = 500_000.0  # amplifiers take an electrode offset of 300 mV; more means a wrong unit or damage
PULSE_UV = 1000.0
PULSE_TOLERANCE_UV = 50.0  # exports round and resample the pulse
MIN_PULSE_S = 0.02
PULSE_EDGE_S = 0.01  # how long a resampled edge may take
MAX_LEADS_MISSING_A_PULSE = 3  # of the 8 independent leads; the other 5 are never all at 1 mV by chance
LIMB_TOLERANCE_UV = 50.0  # rounding and filtering leave up to 30 uV between stored and derived leads
DERIVED_STEP = 16  # leads that agree exactly at every 16th sample were derived, and need no full comparison
MIN_WINDOW_FRACTION = 0.05  # a printout gives each lead at least a twelfth of the time
MAX_OVERLAP_FRACTION = 0.03  # digitised columns run slightly into each other

_INDEPENDENT_ROWS = [ROW[name] for name in INDEPENDENT_LEADS]
_LIMB_GAPS = np.hstack([np.array(list(LIMB_WEIGHTS.values())), -np.eye(4)])  # derived less stored, from six rows


def checked(uv: Signal, sampling_hz: float, warn: Callable[[str], None]) -> Signal:
    """The strip without a trailing calibration pulse or fill. Refuses one that cannot be a resting ECG."""
    if uv.shape[1] == 0:
        return uv
    check_length(uv.shape[1])
    if (duration_s := uv.shape[1] / sampling_hz) > MAX_DURATION_S:
        raise ReadError(f"the recording is too long: {duration_s:.0f} s is over the limit of {MAX_DURATION_S:.0f} s")
    check_amplitude(uv)
    uv = without_fill(_without_pulse(uv, sampling_hz), sampling_hz)
    if column_spans(uv, sampling_hz) is None:
        _check_simultaneous(uv)
    _compare_limb_leads(uv, warn)
    return uv


def check_amplitude(uv: Signal) -> None:
    if (peak := peak_uv(uv)) > MAX_UV:
        raise ReadError(f"the signal reaches {peak / 1000:.4g} mV, which no ECG does: wrong unit or damaged samples")


def _without_pulse(uv: Signal, sampling_hz: float) -> Signal:
    """Cut off 1 mV pulses that stand in every lead with nothing but zero or missing samples after them."""
    edge, shortest = round(PULSE_EDGE_S * sampling_hz), round(MIN_PULSE_S * sampling_hz)
    at = np.flatnonzero(np.abs(uv[0] - PULSE_UV) <= PULSE_TOLERANCE_UV)
    # A lead that is missing does not speak against a pulse.
    at = at[~(np.abs(uv[:, at][_INDEPENDENT_ROWS] - PULSE_UV) > PULSE_TOLERANCE_UV).any(axis=0)]
    at = at[np.isnan(uv[:, at][_INDEPENDENT_ROWS]).sum(axis=0) <= MAX_LEADS_MISSING_A_PULSE]
    if len(at) < shortest:
        return uv
    end = uv.shape[1]
    for run in reversed(np.split(at, np.flatnonzero(np.diff(at) > edge) + 1)):
        if len(run) < shortest or (np.abs(uv[_INDEPENDENT_ROWS, run[-1] + 1 + edge : end]) > PULSE_TOLERANCE_UV).any():
            break
        # After fill, the rising edge can go too. Straight after ECG, a sample of it would go instead.
        after_fill = run[0] > 2 * edge and not (np.abs(uv[:, run[0] - 2 * edge : run[0] - edge]) > 0).any()
        end = run[0] - edge * after_fill
    return uv[:, :end] if end else uv


def _check_simultaneous(uv: Signal) -> None:
    """A digitised printout has each lead in its own window, and a constant outside it that would pass for signal."""
    count = uv.shape[1]
    early = uv[:, : max(count // 20, 2)]
    if (np.ptp(early, axis=1) > 0).all():
        return
    moving: NDArray[np.bool_] = np.abs(np.diff(uv, axis=1, append=uv[:, -1:])) > 0
    starts, ends = moving.argmax(axis=1), count - moving[:, ::-1].argmax(axis=1)
    live = moving.any(axis=1) & (ends - starts >= MIN_WINDOW_FRACTION * count)
    if live.sum() > 1 and ends[live].min() - starts[live].max() <= MAX_OVERLAP_FRACTION * count:
        first, last = np.where(live, ends, count).argmin(), np.where(live, starts, 0).argmax()
        raise ReadError(f"{NOT_SIMULTANEOUS}: lead {LEADS[first]} ends before lead {LEADS[last]} starts")


def _compare_limb_leads(uv: Signal, warn: Callable[[str], None]) -> None:
    if np.abs(_LIMB_GAPS @ uv[:6, ::DERIVED_STEP]).max() < 1e-6:
        return
    gaps = _LIMB_GAPS @ uv[:6]
    worst_uv = np.fmax.reduce(np.abs(gaps, out=gaps), axis=1, initial=0)
    if off := [name for name, gap_uv in zip(LIMB_WEIGHTS, worst_uv, strict=True) if gap_uv > LIMB_TOLERANCE_UV]:
        warn(f"stored {', '.join(off)} and what leads I and II give differ by up to {worst_uv.max():.0f} uV")
