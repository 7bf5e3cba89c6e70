"""Compare a result with the same patient's earlier ECG.

A switch of label is no change by itself: two like traces can fall on either side of a limit. So the traces are laid
over each other, and must differ where the J wave is.
"""

import math
from dataclasses import replace

import numpy as np

from jpeak.analysis.dsp import SAMPLE_MS, samples
from jpeak.findings.leads import MIN_LEADS
from jpeak.findings.priority import POINTS_DYNAMIC, prioritized
from jpeak.model import ROW, Signal
from jpeak.result import Comparison, Prior, Result

JP_CHANGE_UV = 100.0  # the Shanghai score's "dynamic change"
COMPARABLE = ("positive", "negative")
TRACE = samples(180)  # from the QRS onset: a narrow QRS with a broad J wave
MAX_SHIFT = samples(12)  # between two QRS onsets; a small Q wave may be seen in only one
ALIGN_UNTIL = samples(56)  # the traces are aligned on the main deflection, before any J wave
J_SPAN = samples(8)  # from Jp: the traces are compared by their means over this span
SLACK = (-1, 0, 1)  # samples; on a steep slope, an error of alignment would pass for a difference
MIN_DIFFERENCE_UV = 50.0  # the smallest J wave that is reported
NOISE_FACTOR = 3.0  # standard errors of the difference


def as_prior(result: Result) -> Prior:
    """What a later comparison needs of this result."""
    levels_uv = {name: lead.st_j_uv if lead.jp_uv is None else lead.jp_uv for name, lead in result.leads.items()}
    measured = {name: level_uv for name, level_uv in levels_uv.items() if level_uv is not None}
    evidence, traces_uv = result.evidence, {}
    if evidence.median_uv is not None and result.verdict in COMPARABLE:
        at = samples(-evidence.median_start_ms) + np.arange(TRACE)
        rows = evidence.median_uv.take(at, axis=1, mode="clip").round().astype(int).tolist()
        traces_uv = {name: tuple(rows[ROW[name]]) for name in measured}
    return Prior(
        acquired_at=result.source.acquired_at,
        verdict=result.verdict,
        jp_uv=measured,
        j_wave_leads=tuple(name for name, lead in result.leads.items() if lead.shape != "none"),
        jp_ms={name: lead.jp_ms for name, lead in result.leads.items() if lead.jp_ms is not None},
        traces_uv=traces_uv,
        noise_uv={name: round(evidence.noise_uv[ROW[name]], 1) for name in traces_uv},
    )


def compare(result: Result, prior: Prior) -> Result:
    """The result with its change from the prior ECG, in each lead that has a J wave now or had one then."""
    now = as_prior(result)
    comparable = now.verdict in COMPARABLE and prior.verdict in COMPARABLE
    names = [name for name in now.jp_uv if comparable and name in prior.jp_uv]
    shift = _best_shift(now, prior)
    changes = {
        name: _change(name, now, prior, shift, result)
        for name in names
        if name in now.j_wave_leads or name in prior.j_wave_leads
    }
    changed = tuple(name for name, (_, is_real) in changes.items() if is_real)
    changes_uv = {name: change_uv for name, (change_uv, _) in changes.items()}
    result = replace(result, prior=Comparison(prior.acquired_at, prior.verdict, changes_uv, changed))
    if not changed:
        return result
    result = replace(result, observations=(*result.observations, "jp_change"))
    if len(changed) < MIN_LEADS or "positive" not in (now.verdict, prior.verdict):
        return result
    points = result.shanghai_ecg_points
    if points is not None and sum(abs(changes_uv[name]) >= JP_CHANGE_UV for name in changed) >= MIN_LEADS:
        points = max(points, POINTS_DYNAMIC)
    return prioritized(replace(result, shanghai_ecg_points=points), {*result.priority_reasons, "jp_change"})


def _change(name: str, now: Prior, then: Prior, shift: int, result: Result) -> tuple[float, bool]:
    """Jp now less Jp then, and whether that is a real change."""
    by_labels_uv = now.jp_uv[name] - then.jp_uv[name]
    if name not in now.traces_uv or name not in then.traces_uv:
        # Without the earlier trace, only the peak of a notch is firm enough to compare.
        return by_labels_uv, abs(by_labels_uv) >= JP_CHANGE_UV and result.leads[name].shape == "notch"
    higher, delay = (now, 0) if name not in then.jp_ms or (by_labels_uv >= 0 and name in now.jp_ms) else (then, shift)
    at = round(higher.jp_ms[name] / SAMPLE_MS) - delay
    differences_uv = [_level_uv(now, name, at) - _level_uv(then, name, at + shift + by) for by in SLACK]
    by_traces_uv = min(differences_uv, key=abs)
    uncertainty_uv = max(MIN_DIFFERENCE_UV, NOISE_FACTOR * math.hypot(now.noise_uv[name], then.noise_uv[name]))
    differ = by_traces_uv * math.copysign(1, by_labels_uv) > uncertainty_uv
    if name in now.jp_ms and name in then.jp_ms:
        # The Jp of a slur can jump to another corner of the same trace, so the traces must show most of the change.
        is_real = differ and abs(by_labels_uv) >= JP_CHANGE_UV and abs(by_traces_uv) >= abs(by_labels_uv) / 2
    else:
        is_real = differ and higher.jp_uv[name] >= result.evidence.jp_threshold_uv
    follow_labels = is_real or abs(by_labels_uv) < abs(by_traces_uv)
    return by_labels_uv if follow_labels else float(round(by_traces_uv)), is_real


def _level_uv(ecg: Prior, name: str, at: int) -> float:
    return float(np.take(ecg.traces_uv[name], range(at, at + J_SPAN), mode="clip").mean())


def _best_shift(now: Prior, then: Prior) -> int:
    """How many samples later the earlier ECG's traces reach the same point of the QRS."""
    names = [name for name in now.traces_uv if name in then.traces_uv]
    if not names:
        return 0
    ours, theirs = (_slopes(ecg, names) for ecg in (now, then))
    padded = np.pad(theirs, ((0, 0), (MAX_SHIFT, 0)))
    matches = [np.vdot(ours[:, :ALIGN_UNTIL], padded[:, at : at + ALIGN_UNTIL]) for at in range(2 * MAX_SHIFT + 1)]
    return int(np.argmax(matches)) - MAX_SHIFT


def _slopes(ecg: Prior, names: list[str]) -> Signal:
    return np.diff(np.array([ecg.traces_uv[name] for name in names], dtype=np.float64))
