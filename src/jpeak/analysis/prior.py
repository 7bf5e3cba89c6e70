"""Compare a result with the same patient's earlier ECG.

A switch of label is no change by itself: two like traces can fall on either side of a limit. So the traces are laid
over each other, and must differ at a distinct J wave, in contiguous leads, by more than they do from day to day.
"""

import math
from dataclasses import replace

import numpy as np

from jpeak.analysis.dsp import SAMPLE_MS, samples, smooth
from jpeak.findings.leads import ADJACENT_PAIRS, LIMB_LEADS, MIN_LEADS, in_pairs
from jpeak.findings.priority import POINTS_DYNAMIC, plain_leads, prioritized
from jpeak.model import ROW, Signal
from jpeak.result import Comparison, Prior, Result

JP_CHANGE_UV = 100.0  # the Shanghai score's "dynamic change"
EVERYDAY_UV = 85.0  # between real repeat ECGs, 99 in 100 distinct J waves change by less in two contiguous leads
COMPARABLE = ("positive", "negative")
TRACE = samples(180)  # from the QRS onset: a narrow QRS with a broad J wave
MAX_SHIFT = samples(12)  # between two QRS onsets; a small Q wave may be seen in only one
ALIGN_UNTIL = samples(56)  # the traces are aligned on the main deflection, before any J wave
J_SPAN = np.arange(-1, samples(10))  # around Jp: the traces are compared where they differ most in this span
ST_SPAN = np.arange(samples(10), samples(24))  # after Jt; a shift of the ST segment is no change of the J wave
SLACK = (-1, 0, 1)  # samples; on a steep slope, an error of alignment would pass for a difference
NOISE_FACTOR = 3.0  # standard errors of the difference

# What else moves the end of the QRS between two recordings of one heart. Each raises the limit.
MAX_GAIN = 2.0  # the other trace is also tried at this one's R amplitude, up to this ratio
RATE_UV = 50.0  # times the logarithm of the ratio of the rates: a J wave grows as the heart slows
AXIS_UV_PER_DEG = 1.0  # in the limb leads; a turn of the QRS axis moves its last part between them
FILTER_SIGMA_MS = 4.0  # if only one ECG was filtered, both are smoothed about as by a 40 Hz filter

# An alert is a repeat only while no ST level has moved by this much.
ST_CHANGE_UV = 75.0
ST_CHANGE_FRACTION = 0.25  # of the earlier level, if that is more


def as_prior(result: Result) -> Prior:
    """What a later comparison needs of this result."""
    levels_uv = {name: lead.st_j_uv if lead.jp_uv is None else lead.jp_uv for name, lead in result.leads.items()}
    swapped = LIMB_LEADS if "lead_reversal" in result.cautions else ()
    measured = {name: uv for name, uv in levels_uv.items() if uv is not None and name not in swapped}
    evidence, traces_uv = result.evidence, {}
    if evidence.median_uv is not None:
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
        jt_ms={name: lead.jt_ms for name, lead in result.leads.items() if lead.jt_ms is not None},
        distinct_leads=tuple(name for name in result.pattern_leads if result.leads[name].distinct),
        hr_bpm=result.measurements.hr_bpm,
        qrs_axis_deg=result.measurements.qrs_axis_deg,
        low_bandwidth="low_bandwidth" in result.cautions,
        st_uv={name: (lead.j_uv, lead.st60_uv) for name, lead in result.amplitudes.items()},
        priority_reasons=result.priority_reasons,
    )


def compare(result: Result, prior: Prior) -> Result:
    """The result with its change from the prior ECG, in each lead that has a J wave now or had one then."""
    now = as_prior(result)
    shift = _best_shift(now, prior)
    comparable = now.verdict in COMPARABLE and prior.verdict in COMPARABLE
    names = [name for name in now.jp_uv if comparable and name in prior.jp_uv]
    notches = {name for name in names if result.leads[name].shape == "notch"}
    grown = in_pairs(
        [n for n in now.distinct_leads if n in names and _exceeds(n, now, prior, shift, n in notches)], ADJACENT_PAIRS
    )
    shrunk = in_pairs(
        [n for n in prior.distinct_leads if n in names and _exceeds(n, prior, now, -shift, False)], ADJACENT_PAIRS
    )
    changes_uv = {
        name: _change_uv(
            name, now, prior, shift, at_earlier=name not in now.jp_ms or (name in shrunk and name not in grown)
        )
        for name in names
        if name in now.j_wave_leads or name in prior.j_wave_leads
    }
    changed = tuple(name for name in names if name in grown or name in shrunk)
    result = replace(result, prior=Comparison(prior.acquired_at, prior.verdict, changes_uv, changed, prior.signed))
    if changed:
        result = _with_change(result, prior, shift, grown)
    if result.priority is None:
        return result
    is_repeat = not changed and set(result.priority_reasons) <= set(prior.priority_reasons)
    is_repeat = is_repeat and prioritized(result, prior.priority_reasons).priority == result.priority
    return replace(result, priority_new=not (is_repeat and _traces_agree(result, now, prior, shift)))


def _with_change(result: Result, prior: Prior, shift: int, grown: tuple[str, ...]) -> Result:
    """A J wave that shrinks or goes is stated. Only one that appears or grows is an alert."""
    evidence = replace(result.evidence, prior_uv=prior.traces_uv, prior_start_ms=-shift * SAMPLE_MS)
    result = replace(result, observations=(*result.observations, "jp_change"), evidence=evidence)
    changes_uv = [result.prior.jp_change_uv[name] for name in result.prior.changed_leads] if result.prior else []
    if result.shanghai_ecg_points and sum(abs(uv) >= JP_CHANGE_UV for uv in changes_uv) >= MIN_LEADS:
        result = replace(result, shanghai_ecg_points=max(result.shanghai_ecg_points, POINTS_DYNAMIC))
    if not in_pairs(set(grown).intersection(plain_leads(result)), ADJACENT_PAIRS):
        return result
    return prioritized(result, {*result.priority_reasons, "jp_change"})


def _exceeds(name: str, ecg: Prior, other: Prior, shift: int, is_notch: bool) -> bool:
    """Whether this ECG's J wave stands above the other's trace by more than everyday variation."""
    if name not in ecg.jp_ms:  # a lead that only the physician marked
        return False
    if name not in ecg.traces_uv or name not in other.traces_uv:
        # Without the earlier trace, only the peak of a notch is firm enough to compare.
        return is_notch and ecg.jp_uv[name] - other.jp_uv[name] >= JP_CHANGE_UV
    ours, theirs = (np.array(each.traces_uv[name], dtype=np.float64) for each in (ecg, other))
    if ecg.low_bandwidth != other.low_bandwidth:
        ours, theirs = smooth(ours, FILTER_SIGMA_MS), smooth(theirs, FILTER_SIGMA_MS)
    jp, jt = samples(ecg.jp_ms[name]), samples(ecg.jt_ms[name])
    r_peak = int(ours[: jp + 1].argmax())
    gain = min(MAX_GAIN, ours[r_peak] / max(1.0, theirs[: max(1, r_peak + shift + MAX_SHIFT)].max()))
    highest_uv = np.max([theirs.take(jp + J_SPAN + shift + by, mode="clip") for by in SLACK], axis=0).clip(0)
    over_uv = (ours.take(jp + J_SPAN, mode="clip") - max(1.0, gain) * highest_uv).max()
    st_uv = (ours.take(jt + ST_SPAN, mode="clip") - theirs.take(jt + ST_SPAN + shift, mode="clip")).mean()
    return bool(over_uv - max(0.0, st_uv) >= _limit_uv(name, ecg, other))


def _limit_uv(name: str, ecg: Prior, other: Prior) -> float:
    limit_uv = max(EVERYDAY_UV, NOISE_FACTOR * math.hypot(ecg.noise_uv[name], other.noise_uv[name]))
    if ecg.hr_bpm and other.hr_bpm:
        limit_uv += RATE_UV * max(0.0, math.log(other.hr_bpm / ecg.hr_bpm))
    if name in LIMB_LEADS and ecg.qrs_axis_deg is not None and other.qrs_axis_deg is not None:
        limit_uv += AXIS_UV_PER_DEG * abs((ecg.qrs_axis_deg - other.qrs_axis_deg + 180) % 360 - 180)
    return limit_uv


def _change_uv(name: str, now: Prior, then: Prior, shift: int, *, at_earlier: bool) -> float:
    """Now less then, at this ECG's J wave or the earlier one's. Two Jp may lie at different corners of like traces."""
    ecg, other, sign = (then, now, -1) if at_earlier else (now, then, 1)
    if name not in ecg.jp_ms or name not in ecg.traces_uv or name not in other.traces_uv:
        return now.jp_uv[name] - then.jp_uv[name]
    at = samples(ecg.jp_ms[name]) + J_SPAN
    ours_uv = np.take(ecg.traces_uv[name], at, mode="clip")
    differences_uv = [ours_uv - np.take(other.traces_uv[name], at + sign * shift + by, mode="clip") for by in SLACK]
    return float(sign * min((max(each.tolist(), key=abs) for each in differences_uv), key=abs))


def _traces_agree(result: Result, now: Prior, then: Prior, shift: int) -> bool:
    """Whether the ST levels are as they were, and any giant J wave has not grown."""
    levels_uv = (pair for name in now.st_uv for pair in zip(now.st_uv[name], then.st_uv.get(name, ()), strict=False))
    moved = any(abs(uv - was_uv) >= max(ST_CHANGE_UV, ST_CHANGE_FRACTION * abs(was_uv)) for uv, was_uv in levels_uv)
    giant = [name for name in result.affected_leads.get("giant_j_wave", ()) if name in then.jp_uv]
    return not moved and not any(_exceeds(name, now, then, shift, True) for name in giant)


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
