"""Figures on real ECGs that need no notch or slur labels. The tests hold them to floors; a benchmark prints them.

Each function takes pairs of a corpus case and its result, and returns a count and a total by name.
"""

import csv

import jpeak
from jpeak.analysis.prior import as_prior, compare
from tests.analysis import stress

JUDGED = {"positive", "negative"}


def count(outcomes):
    outcomes = list(outcomes)
    return sum(map(bool, outcomes)), len(outcomes)


def tagged(pairs, tag):
    return [(case, result) for case, result in pairs if tag in case.label.conditions]


def positives(pairs):
    return [(case, result) for case, result in pairs if case.label.pattern == result.verdict == "positive"]


def growth(pairs, height_uv, width_ms, mirrored=0.0):
    grown = (stress.grown(case.ecg, result, height_uv, width_ms, mirrored) for case, result in positives(pairs))
    return count(jpeak.analyze(ecg).verdict == "positive" for ecg in grown if ecg)


def halves(pairs):
    return [tuple(map(jpeak.analyze, stress.halves(case.ecg))) for case, _ in pairs]


def agreement(twos):
    judged = [(a, b) for a, b in twos if {a.verdict, b.verdict} <= JUDGED]
    both = [(a, b) for a, b in judged if a.verdict == b.verdict == "positive"]
    either = [(a, b) for a, b in judged if "positive" in (a.verdict, b.verdict)]
    firm = [(a, b) for a, b in both if not (a.st_type_borderline or b.st_type_borderline)]
    return {
        "same ST type": count(a.st_type == b.st_type for a, b in both),
        "neither ST type borderline": (len(firm), len(both)),
        "same ST type among those": count(a.st_type == b.st_type for a, b in firm),
        "jp_change where one is positive": count(
            "jp_change" in compare(b, as_prior(a)).observations for a, b in either
        ),
        "unmarked flips": count(a.verdict != b.verdict and not (a.borderline or b.borderline) for a, b in judged),
    }


def priorities(pairs):
    normal, infarcts = ([result for _, result in tagged(pairs, tag)] for tag in ("normal", "mi"))
    return {
        "normal with a priority": count(result.priority for result in normal),
        "athletes urgent": count(result.priority == "urgent" for _, result in tagged(pairs, "athlete")),
        "infarcts with infarct_signs": count("infarct_signs" in result.cautions for result in infarcts),
        "normal with infarct_signs": count("infarct_signs" in result.cautions for result in normal),
        "positives with low_t_r_ratio": count("low_t_r_ratio" in r.observations for _, r in positives(pairs)),
    }


def bandwidth(pairs):
    def marked(results):
        return count("low_bandwidth" in result.cautions for result in results)

    unfiltered = [(case, result) for case, result in pairs if "lowpass_40" not in case.label.conditions]
    ecgs = [case.ecg for case, _ in positives(unfiltered)]
    return {
        "filtered at 40 Hz by the cart": marked(result for _, result in tagged(pairs, "lowpass_40")),
        "not so filtered": marked(result for _, result in unfiltered),
        "positives, zero-phase 40 Hz": marked(jpeak.analyze(stress.lowpassed(ecg, 40)) for ecg in ecgs),
        "positives, causal 40 Hz": marked(jpeak.analyze(stress.lowpassed(ecg, 40, causal=True)) for ecg in ecgs),
    }


def amplitudes(cases, path):
    """Leads within 40 uV or 5% of the table's value, less those in which it has a second wave of that kind."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    records = {row["record"] for row in rows}
    ours = {case.label.record: jpeak.analyze(case.ecg).amplitudes for case in cases if case.label.record in records}

    def agrees(row, wave):
        theirs_uv, ours_uv = float(row[f"{wave}_uv"] or 0), getattr(ours[row["record"]][row["lead"]], f"{wave}_uv")
        return abs(ours_uv - theirs_uv) <= max(40, 0.05 * abs(theirs_uv))

    return {wave: count(agrees(row, wave) for row in rows if not row.get(f"{wave}2_uv")) for wave in "qrsjt"}
