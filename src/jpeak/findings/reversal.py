"""Swapped limb cables."""

from jpeak.measure.beat import MeasuredBeat


def cables_swapped(beat: MeasuredBeat) -> bool:
    return bool(beat.uv[0, beat.qrs.onset : beat.qrs.end] @ beat.uv[11, beat.qrs.onset : beat.qrs.end] < 0)
