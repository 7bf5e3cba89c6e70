"""The cart's own median beat, measurements and statements."""

from dataclasses import dataclass

from jpeak.frozen import Frozen
from jpeak.model.samples import Signal, check_rate, sealed


@dataclass(frozen=True)
class Measurements:
    """Global measurements, ours or the cart's. What was not measured is None."""

    hr_bpm: float | None = None
    p_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qrs_std12_ms: float | None = None
    qt_ms: float | None = None
    qtc_bazett_ms: float | None = None
    qtc_fridericia_ms: float | None = None
    p_axis_deg: float | None = None
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
    qrs_without_j_ms: float | None = None  # what the 120 ms rule uses
    sokolow_lyon_uv: float | None = None
    cornell_uv: float | None = None
    qrs_t_angle_deg: float | None = None  # spatial


@dataclass(frozen=True, eq=False)
class MedianBeat(Frozen):
    """The cart's own representative beat: 12 rows in `LEADS` order, free of filler values."""

    uv: Signal
    sampling_hz: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "uv", sealed(self.uv))
        check_rate(self.sampling_hz)


@dataclass(frozen=True)
class Cart:
    """What the cart itself made of the ECG."""

    median: MedianBeat | None = None
    measurements: Measurements = Measurements()
    statements: tuple[str, ...] = ()
    paced: bool = False  # the cart marked ventricular pacemaker pulses
    qtc_ms: float | None = None  # a QTc whose formula the file does not state
