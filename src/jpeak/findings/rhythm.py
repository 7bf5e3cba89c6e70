"""Rhythm."""

from jpeak.beats.median import Beats
from jpeak.measure.beat import MeasuredBeat


def is_irregular(beats: Beats, beat: MeasuredBeat) -> bool:
    return beat.p_wave is None and bool(beats.rr_ms.std() > 0.1 * beats.rr_ms.mean())
