"""From an `Ecg` to the signals that are measured: the cleaned strip, its beats and the median beat."""

from dataclasses import dataclass

import numpy as np

from jpeak.analysis.beats.columns import columns_of
from jpeak.analysis.beats.median import AlignedBeats, Detector, Mains, find_beats
from jpeak.analysis.beats.resample import to_analysis_rate
from jpeak.analysis.beats.sequential import SequentialBeats, find_sequential_beats
from jpeak.analysis.beats.stored import frame_stored_median
from jpeak.analysis.beats.timing import columns_side_by_side
from jpeak.analysis.recording import MedianSource, select_signals
from jpeak.model import ANALYSIS_HZ, Ecg, Signal, column_spans
from jpeak.result import Method


@dataclass(frozen=True, eq=False)
class Signals:
    """All but `recorded_uv` are at 500 Hz."""

    recorded_uv: Signal  # the analysed part of the strip, as recorded; it has no columns for a median-only input
    resampled_uv: Signal  # that part, or else the cart's median
    sampling_hz: float  # at which the median beat's samples were recorded
    beats: AlignedBeats | None  # None without a strip
    median_uv: Signal | None  # None if no beat was found
    method: Method
    lacks_cart_median: bool  # it was asked for, and ours stands in

    @property
    def is_sequential(self) -> bool:
        """Whether the leads were recorded in turn."""
        return isinstance(self.beats, SequentialBeats)

    @property
    def is_side_by_side(self) -> bool:
        """Whether they were, though the input sets them side by side as if they were simultaneous."""
        return self.is_sequential and not np.isnan(self.recorded_uv[:, 0]).any()


def build_signals(ecg: Ecg, median: MedianSource, detector: Detector, mains: Mains) -> Signals:
    recorded_uv, stored_uv = select_signals(ecg, median)
    strip_uv = to_analysis_rate(recorded_uv, ecg.sampling_hz)
    beats = _beats(recorded_uv, ecg.sampling_hz, strip_uv, detector, mains) if recorded_uv.size else None
    ours_uv = beats.median_uv if beats else None
    theirs_uv = None if stored_uv is None else frame_stored_median(stored_uv, ours_uv)
    stored = None if theirs_uv is None else ecg.cart.median
    return Signals(
        recorded_uv,
        strip_uv if beats or stored_uv is None else stored_uv,
        (stored or ecg).sampling_hz,
        beats,
        ours_uv if theirs_uv is None else theirs_uv,
        Method("jpeak" if theirs_uv is None else "cart", detector, beats.mains_hz if beats else None),
        lacks_cart_median=beats is not None and median == "cart" and theirs_uv is None,
    )


def _beats(recorded_uv: Signal, sampling_hz: float, strip_uv: Signal, detector: Detector, mains: Mains) -> AlignedBeats:
    if spans := column_spans(recorded_uv, sampling_hz):
        ratio = ANALYSIS_HZ / sampling_hz
        columns = columns_of(strip_uv, [(round(start * ratio), round(stop * ratio)) for start, stop in spans])
    else:
        columns = columns_side_by_side(strip_uv)
    if columns:
        return find_sequential_beats(strip_uv, columns, detector, mains)
    return find_beats(strip_uv, detector, mains)
