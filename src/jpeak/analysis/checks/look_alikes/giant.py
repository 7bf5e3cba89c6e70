"""Giant J waves, and those that suggest hypothermia. Both are the consensus's waves, whatever the criteria."""

from itertools import pairwise

from jpeak.analysis.dsp import INDEPENDENT_ROWS, magnitude, peaks
from jpeak.analysis.jwave.consensus import FRAGMENT_UV, MIN_FRAGMENTS
from jpeak.analysis.jwave.distinct import is_distinct, visible_uv
from jpeak.analysis.jwave.trace import Trace
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.leads import ADJACENT_PAIRS, in_pairs
from jpeak.model import J_LEADS, Measurements

GIANT_JP_UV = 470.0  # half a millivolt, less what a reader cannot tell from it
OSBORN_UNDER_BPM = 60.0
OSBORN_QTC_MS = 480.0  # by Fridericia, since Bazett's formula shortens the QT of a slow rhythm
MIN_LATE_T_UV = 80.0  # over the leads; more than a U wave


def giant_leads(beat: MeasuredMedian, skip: frozenset[str]) -> tuple[str, ...]:
    names = [
        name
        for name, trace, wave in zip(J_LEADS, beat.traces, beat.j_waves, strict=True)
        if wave.margin >= 0
        and visible_uv(trace, wave) >= GIANT_JP_UV
        and is_distinct(trace, wave)
        and _count_spikes(trace) <= MIN_FRAGMENTS
    ]
    return in_pairs(set(names) - skip, ADJACENT_PAIRS)


def _count_spikes(trace: Trace) -> int:
    """In the whole QRS, the R wave among them."""
    tops = [0, *peaks(trace.uv[: trace.qrs_end + 1]).tolist()]
    return sum(trace.uv.item(top) - trace.uv[since:top].min() >= FRAGMENT_UV for since, top in pairwise(tops))


def osborn_leads(beat: MeasuredMedian, measured: Measurements, skip: frozenset[str]) -> tuple[str, ...]:
    """The contiguous leads with a J wave, if the rate is slow and the QT long."""
    if not measured.hr_bpm or measured.hr_bpm >= OSBORN_UNDER_BPM:
        return ()
    if (measured.qtc_fridericia_ms or 0) < OSBORN_QTC_MS and not _peaks_too_late(beat, measured.hr_bpm):
        return ()
    names = {name for name, wave in zip(J_LEADS, beat.j_waves, strict=True) if wave.margin >= 0}
    return in_pairs(names - skip, ADJACENT_PAIRS)


def _peaks_too_late(beat: MeasuredMedian, hr_bpm: float) -> bool:
    """Whether the T wave is at its largest after the QT limit, where the search for its end takes it for a U wave."""
    limit = beat.sample(OSBORN_QTC_MS * (60 / hr_bpm) ** (1 / 3))
    size_uv = magnitude(beat.uv[INDEPENDENT_ROWS])
    late_uv = size_uv[limit:].max(initial=0)
    return bool(late_uv >= MIN_LATE_T_UV and late_uv > size_uv[(beat.qrs.end + limit) // 2 : limit - 1].max(initial=0))
