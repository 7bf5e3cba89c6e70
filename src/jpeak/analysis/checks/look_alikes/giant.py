"""Giant J waves, and those that suggest hypothermia. Both are the consensus's waves, whatever the criteria."""

from jpeak.analysis.jwave.consensus import FRAGMENT_UV, are_fragments
from jpeak.analysis.jwave.distinct import is_distinct, visible_uv
from jpeak.analysis.jwave.trace import reversals
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.leads import ADJACENT_PAIRS, in_pairs
from jpeak.model import J_LEADS, Measurements

GIANT_JP_UV = 470.0  # half a millivolt, less what a reader cannot tell from it
OSBORN_UNDER_BPM = 60.0
OSBORN_QTC_MS = 480.0  # by Fridericia, since Bazett's formula shortens the QT of a slow rhythm


def giant_leads(beat: MeasuredMedian, skip: frozenset[str]) -> tuple[str, ...]:
    names = [
        name
        for name, trace, wave in zip(J_LEADS, beat.traces, beat.j_waves, strict=True)
        if wave.margin >= 0
        and visible_uv(trace, wave) >= GIANT_JP_UV
        and is_distinct(trace, wave)
        and not are_fragments(trace, reversals(trace, FRAGMENT_UV, 0))
    ]
    return in_pairs(set(names) - skip, ADJACENT_PAIRS)


def osborn_leads(beat: MeasuredMedian, measured: Measurements, skip: frozenset[str]) -> tuple[str, ...]:
    """The contiguous leads with a J wave, if the rate is slow and the QT long."""
    if (measured.hr_bpm or OSBORN_UNDER_BPM) >= OSBORN_UNDER_BPM or (measured.qtc_fridericia_ms or 0) < OSBORN_QTC_MS:
        return ()
    names = {name for name, wave in zip(J_LEADS, beat.j_waves, strict=True) if wave.margin >= 0}
    return in_pairs(names - skip, ADJACENT_PAIRS)
