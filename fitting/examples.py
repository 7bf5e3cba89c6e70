"""The leads that the slur model learns from: labelled ones, the same with larger J waves, and analytical shapes."""

from dataclasses import dataclass

import numpy as np

from jpeak.analysis.beats.median import AFTER, BEFORE
from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.jwave import consensus, slur
from jpeak.analysis.jwave.trace import j_lead_traces
from jpeak.analysis.measure.qrs import find_qrs
from jpeak.analysis.pipeline import examine
from jpeak.criteria import load_criteria
from jpeak.model import J_LEADS, LEADS, ROW
from tests.analysis.stress import halves, raised_cosine

TARGETS = {"N": 1.0, "S": 1.0, "J": 1.0, "-": 0.0, "?": 0.5}
UNSURE_WEIGHT = 0.3  # of a lead labelled "?"
HALF_WEIGHT = 0.25  # of each 5 s half, against the whole recording; the halves teach what noise does
ANALYTICAL_WEIGHT = 0.15
GROWN_WEIGHT = 0.045  # low, since a narrow wave can fill the corner of a slur and leave a plain R wave
GROWN_COPIES = 3
ANALYTICAL_BEATS = 90
CONSENSUS = load_criteria("consensus")


@dataclass(frozen=True)
class Example:
    """One lead. It is a slur if any of its corners is."""

    corners: list[dict[str, float]]
    target: float
    weight: float
    patient: str = ""  # empty for an analytical lead, which is in every training set
    source: str = ""
    is_real: bool = False


def examples(cases):
    rng = np.random.default_rng(0)
    found = [example for case in cases for example in _from_case(case, rng)]
    found += [example for _ in range(ANALYTICAL_BEATS) for example in _analytical(rng)]
    return [example for example in found if example.corners]


def _waves(trace):
    """The lead's notches and corners that meet every limit but the slur score."""
    if consensus.lead_rejection(trace):
        return []
    waves = consensus.candidates(trace, CONSENSUS)
    others = [{k: m for k, m in w.margins.items() if k != "smooth_downslope" or w.shape == "notch"} for w in waves]
    return [wave for wave, margins in zip(waves, others, strict=True) if min(margins.values()) >= 0]


def _corners(trace):
    waves = _waves(trace)
    if any(wave.shape == "notch" or wave.is_dome for wave in waves):
        return []
    return [slur.features(trace, wave.jp) for wave in waves]


def _traces(median_uv, onset):
    return j_lead_traces(median_uv, onset, find_qrs(median_uv, BEFORE, None).end, np.zeros(len(LEADS)))


def _from_case(case, rng):
    who, labels = (case.ecg.patient.id, case.source), [case.label.leads.get(name) for name in J_LEADS]
    beats = [examine(ecg, "jpeak", "multilead", "auto").beat for ecg in (case.ecg, *halves(case.ecg))]
    for beat, weight in zip(beats, (1.0, HALF_WEIGHT, HALF_WEIGHT), strict=True):
        for label, trace in zip(labels, beat.traces, strict=True):
            if label:
                own_weight = weight * (UNSURE_WEIGHT if label == "?" else 1)
                yield Example(_corners(trace), TARGETS[label], own_weight, *who, is_real=weight == 1)
    beat = beats[0]
    t_ms = (np.arange(beat.uv.shape[1]) - beat.qrs.onset) * SAMPLE_MS
    for at, (label, trace) in enumerate(zip(labels, beat.traces, strict=True)):
        if label and TARGETS[label] == 1 and (waves := _waves(trace)):
            jp = max(waves, key=lambda wave: (wave.shape == "notch", slur.features(trace, wave.jp)["abruptness"])).jp
            for _ in range(GROWN_COPIES):
                height_uv = min(rng.choice([100, 200, 300, 400]), 0.48 * trace.r_uv - trace.uv[jp])
                grown_uv = beat.uv.copy()
                grown_uv[ROW[J_LEADS[at]]] += max(0, height_uv) * raised_cosine(t_ms - jp, rng.choice([30, 40, 60, 80]))
                yield Example(_corners(_traces(grown_uv, beat.qrs.onset)[at]), 1.0, GROWN_WEIGHT, *who)


def _analytical(rng):
    """Eight leads, each a bell or a triangle, with or without a straight slur."""
    onset = BEFORE - 20
    t_ms = (np.arange(BEFORE + AFTER) - onset) * SAMPLE_MS
    median_uv, targets = np.tile(-1000 * np.exp(-0.5 * ((t_ms - 55) / 14) ** 2), (len(LEADS), 1)), []
    for name in J_LEADS:
        r_uv, st_uv, length_ms = rng.uniform(500, 2500), rng.uniform(0, 40), rng.uniform(18, 45)
        jp_uv = rng.uniform(105, min(0.46 * r_uv, 450)) if rng.random() < 0.5 else st_uv
        if rng.random() < 0.5:
            sigma_ms = rng.uniform(7, 13)
            corner_ms = 40 + sigma_ms * np.sqrt(2 * np.log(r_uv / max(jp_uv, 1)))
            bell_uv, r_uv_per_ms = (
                r_uv * np.exp(-0.5 * ((t_ms - 40) / sigma_ms) ** 2),
                jp_uv * (corner_ms - 40) / sigma_ms**2,
            )
            line_uv = np.interp(t_ms, [corner_ms, corner_ms + length_ms], [jp_uv, st_uv])
            uv = np.where(t_ms > corner_ms, np.maximum(bell_uv, line_uv), bell_uv)
        else:
            fall_ms = rng.uniform(15, 28)
            uv = np.interp(t_ms, [15, 40, 40 + fall_ms, 40 + fall_ms + length_ms], [0, r_uv, jp_uv, st_uv])
            r_uv_per_ms = (r_uv - jp_uv) / fall_ms
        median_uv[ROW[name]] = uv + rng.normal(0, 1.5, len(t_ms))
        targets.append(0.0 if jp_uv == st_uv else 1.0 if (jp_uv - st_uv) / length_ms < 0.45 * r_uv_per_ms else 0.5)
    for trace, target in zip(_traces(median_uv, onset), targets, strict=True):
        yield Example(_corners(trace), target, ANALYTICAL_WEIGHT)
