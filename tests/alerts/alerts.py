"""How often the alerts fire on real ECGs. The tests hold these figures to limits, and a benchmark prints them.

Each function takes pairs of a corpus case and its result. A figure is a list of outcomes, each with its patient.
"""

from dataclasses import replace
from itertools import pairwise, product

import jpeak
from jpeak.analysis.prior import as_prior, compare
from jpeak.findings.leads import ADJACENT_PAIRS, in_pairs
from jpeak.result import HIGH_PRIORITY_FINDINGS, INJURY_SIGNS
from tests.analysis import corpus, stress
from tests.analysis.figures import JUDGED

FOLDERS = ("corpus", "corpus-repeats", "corpus-mimics", "corpus-100hz")


def analysed(test_data):
    return [(case, jpeak.analyze(case.ecg)) for name in FOLDERS for case in corpus.load(test_data / name)]


def at_500_hz(pairs):
    return [pair for pair in pairs if pair[0].ecg.sampling_hz == 500]


def hospital(pairs):
    return [pair for pair in at_500_hz(pairs) if pair[0].source in ("chapman", "ptbxl", "mimic")]


def without_infarct(pairs, tag):
    return [pair for pair in pairs if tag in pair[0].label.conditions and "mi" not in pair[0].label.conditions]


def outcomes(pairs, test):
    return [(case.ecg.patient.id, bool(test(result))) for case, result in pairs]


def is_urgent(result):
    return result.priority == "urgent"


def is_distinct(result):
    return result.pattern_grade == "distinct"


def stream(pairs):
    pairs = hospital(pairs)
    found = {
        "positive": outcomes(pairs, lambda result: result.verdict == "positive"),
        "distinct": outcomes(pairs, is_distinct),
        "manual review": outcomes(pairs, lambda result: result.verdict == "manual_review"),
        "any priority": outcomes(pairs, lambda result: result.priority),
        "urgent": outcomes(pairs, is_urgent),
        "high": outcomes(pairs, lambda result: result.priority == "high"),
    }
    for code in INJURY_SIGNS + HIGH_PRIORITY_FINDINGS:
        found[code] = outcomes(pairs, lambda result, code=code: code in result.priority_reasons)
    return found


def urgency(pairs):
    acute = [
        (case, result)
        for case, result in pairs
        if "mi_acute" in case.label.conditions and "st_elevation" in result.cautions
    ]
    quiet_blocks = [(case, result) for case, result in without_infarct(pairs, "lbbb")[::2] if not result.priority]
    found = {tag: outcomes(without_infarct(pairs, tag), is_urgent) for tag in ("lbbb", "paced", "lvh", "child")}
    found["narrow acute infarcts"] = outcomes([pair for pair in acute if pair[1].measurements.qrs_ms < 120], is_urgent)
    found["broad acute infarcts"] = outcomes([pair for pair in acute if pair[1].measurements.qrs_ms >= 120], is_urgent)
    for names in (("I", "aVL"), ("V5", "V6")):
        injured = [(case, jpeak.analyze(stress.injured(case.ecg, result, names))) for case, result in quiet_blocks]
        found[f"lbbb raised in {' and '.join(names)}"] = outcomes(injured, is_urgent)
    return found


def giants(pairs):
    sizes = list(product((0.6, 0.75), (44, 60, 80)))
    grown = ((case, stress.giant(case.ecg, result, *size)) for case, result in at_500_hz(pairs) for size in sizes)
    grown = [(case, jpeak.analyze(ecg)) for case, ecg in grown if ecg]
    return {
        "grown, with a priority": outcomes(grown, lambda result: result.priority),
        "grown, firmly negative": outcomes(
            grown, lambda result: result.verdict == "negative" and not result.borderline
        ),
        "real, giant_j_wave": outcomes(pairs, lambda result: "giant_j_wave" in result.priority_reasons),
    }


def grades(pairs):
    notched = [
        (case, result)
        for case, result in pairs
        if in_pairs([name for name, label in case.label.leads.items() if label == "N"], ADJACENT_PAIRS)
    ]
    halves = [(case, *map(jpeak.analyze, stress.halves(case.ecg))) for case, _ in at_500_hz(pairs)]
    either_way = [(case, *both) for case, one, other in halves for both in ((one, other), (other, one))]

    def repeated(test):
        return outcomes([(case, other) for case, one, other in either_way if test(one)], test)

    judged = [(case, (one, other)) for case, one, other in halves if {one.verdict, other.verdict} <= JUDGED]
    return {
        "labelled pairs of notches, distinct": outcomes(notched, is_distinct),
        "distinct in the other half": repeated(is_distinct),
        "high in the other half": repeated(lambda result: result.priority == "high"),
        "unmarked flips between halves": outcomes(
            judged, lambda two: two[0].verdict != two[1].verdict and not (two[0].borderline or two[1].borderline)
        ),
    }


def consecutive(pairs):
    """Each ECG that has an earlier one: its case, its result and the earlier result."""
    dated = [pair for pair in at_500_hz(pairs) if pair[0].ecg.acquisition.time]
    ordered = sorted(dated, key=lambda pair: (pair[0].ecg.patient.id, pair[0].ecg.acquisition.time))
    return [(*b, a[1]) for a, b in pairwise(ordered) if a[0].ecg.patient.id == b[0].ecg.patient.id]


def repeats(pairs):
    threes = consecutive(pairs)
    compared = [(case, compare(result, as_prior(earlier))) for case, result, earlier in threes]
    negatives = [
        (case, result, earlier) for case, result, earlier in threes if result.verdict == earlier.verdict == "negative"
    ]
    notched = ((case, stress.notched(case.ecg, result), earlier) for case, result, earlier in negatives)
    notched = [(case, compare(jpeak.analyze(ecg), as_prior(earlier))) for case, ecg, earlier in notched if ecg]
    judged = [(case, result) for case, result in compared if {result.verdict, result.prior.verdict} <= JUDGED]
    return {
        "jp_change": outcomes(compared, lambda result: "jp_change" in result.observations),
        "high for jp_change": outcomes(compared, lambda result: "jp_change" in result.priority_reasons),
        "verdict flips": outcomes(judged, lambda result: result.verdict != result.prior.verdict),
        "notch added, high": outcomes(notched, lambda result: result.priority == "high"),
        "positives in seven sentences": outcomes(
            [pair for pair in compared + at_500_hz(pairs) if pair[1].verdict == "positive"],
            lambda result: len(result.to_dict()["statements"]) <= 7,
        ),
    }


def poor_input(pairs):
    positives = [pair for pair in pairs if pair[1].verdict == "positive"]
    inverted = [(case, jpeak.analyze(replace(case.ecg, uv=-case.ecg.uv))) for case, _ in positives]
    mimic = [pair for pair in pairs if pair[0].source == "mimic"]
    return {
        "mimic, clipped": outcomes(mimic, lambda result: "clipped_lead" in result.reasons + result.cautions),
        "inverted positives, negative": outcomes(inverted, lambda result: result.verdict == "negative"),
        "real, inverted_signal": outcomes(pairs, lambda result: "inverted_signal" in result.reasons),
    }
