"""Fit the slur model, and cross-validate the whole detector by patient and by source.

    JPEAK_TEST_DATA=/path/to/data python -m fitting.slur [--write]

`--write` stores the model that is fitted on all the data. No printed figure comes from that model.
"""

import json
import os
import sys
import zlib
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import jpeak
from fitting.examples import examples
from jpeak.analysis.jwave import slur
from jpeak.validate.scoring import score
from tests.analysis import corpus

KNOT_QUANTILES = (0.01, 0.1, 0.35, 0.7, 0.95)  # of each feature, in the real leads that are not labelled "-"
RIDGE = 0.03
SOFTNESS = 0.5  # log odds: the best corner of a lead is taken by a soft maximum, which has a gradient
LABEL_ERROR = 0.005  # no label is trusted beyond this, so that one wrong label cannot bend a line
FOLDS = 10


def fit(leads):
    """Logistic regression on ramps between the knots. No ramp may fall, so more of a feature never counts against."""
    names = list(leads[0].corners[0])
    typical = [max(lead.corners, key=lambda c: c["slowing"]) for lead in leads if lead.is_real and lead.target]
    knots = np.quantile([list(corner.values()) for corner in typical], KNOT_QUANTILES, axis=0).T
    knots[:, 0] -= (knots[:, 2] - knots[:, 0]) / 2  # reach further into the leads without a slur
    values = np.array([list(corner.values()) for lead in leads for corner in lead.corners])
    ramps = (((values[..., None] - knots[:, :-1]) / np.diff(knots)).clip(0, 1) - 1).reshape(len(values), -1)
    counts = np.array([len(lead.corners) for lead in leads])
    starts = counts.cumsum() - counts
    targets, weights = np.array([(lead.target, lead.weight) for lead in leads]).T

    def loss(parameters):
        intercept, rises = parameters[0], parameters[1:]
        odds = np.exp((intercept + ramps @ rises) / SOFTNESS) + 1e-300
        totals = np.add.reduceat(odds, starts)
        raw = expit(SOFTNESS * np.log(totals))
        chance = LABEL_ERROR + (1 - 2 * LABEL_ERROR) * raw
        slopes = weights * (chance - targets) / (chance * (1 - chance)) * (1 - 2 * LABEL_ERROR) * raw * (1 - raw)
        by_corner = np.repeat(slopes, counts) * odds / np.repeat(totals, counts)
        error = -weights @ (targets * np.log(chance) + (1 - targets) * np.log(1 - chance))
        return error + RIDGE * rises @ rises, np.append(by_corner.sum(), by_corner @ ramps + 2 * RIDGE * rises)

    start, bounds = np.append(2.0, np.full(ramps.shape[1], 0.5)), [(None, 50)] + [(0, None)] * ramps.shape[1]
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    points = np.pad(best[1:].reshape(len(names), -1).cumsum(axis=1), ((0, 0), (1, 0)))
    lines = zip(names, knots.round(2).tolist(), points.round(2).tolist(), strict=True)
    return slur.Model(round(float(best[0] - points[:, -1].sum()), 2), {name: (x, y) for name, x, y in lines})


def by_patient(patient, source):
    return zlib.crc32(patient.encode()) % FOLDS


def by_source(patient, source):
    return source


def cross_validate(cases, leads, fold_of):
    """Each case's label, with its result from a model that saw nothing of its fold."""
    folds = [fold_of(case.ecg.patient.id, case.source) for case in cases]
    for fold in sorted(set(folds)):
        model = fit([lead for lead in leads if not lead.patient or fold_of(lead.patient, lead.source) != fold])
        with patch.object(slur, "MODEL", model):
            held_out = [case for case, own in zip(cases, folds, strict=True) if own == fold]
            results = [(case.label, jpeak.analyze(case.ecg)) for case in held_out]
        yield from results


def figures(pairs):
    scores = score(pairs)
    clear = [(label, result) for label, result in pairs if label.pattern != "borderline"]
    wrong = [result for label, result in clear if result.verdict not in (label.pattern, "manual_review")]
    return {
        "sensitivity per ECG": (scores.pattern.sensitivity.count, scores.pattern.sensitivity.total),
        "specificity per ECG": (scores.pattern.specificity.count, scores.pattern.specificity.total),
        "sensitivity per lead": (scores.leads.sensitivity.count, scores.leads.sensitivity.total),
        "specificity per lead": (scores.leads.specificity.count, scores.leads.specificity.total),
        "clear ECGs wrong and unmarked": (sum(not result.borderline for result in wrong), len(clear)),
        "clear ECGs marked borderline": (sum(result.borderline for _, result in clear), len(clear)),
        "borderline ECGs marked so": (scores.pattern.flagged_in_borderline.count, len(pairs) - len(clear)),
    }


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds corpus/")
    cases = [case for case in corpus.load(Path(os.environ["JPEAK_TEST_DATA"], "corpus")) if case.label.pattern]
    leads = examples(cases)
    if "--write" in sys.argv:
        model = asdict(fit(leads))
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(line)}" for name, line in model["points"].items())
        text = f'{{"intercept": {model["intercept"]}, "points": {{\n{lines}\n}}}}\n'
        Path(slur.__file__).with_name("slur_model.json").write_text(text, encoding="utf-8")
    for fold_of in (by_patient, by_source):
        print(f"Cross-validated {fold_of.__name__.replace('_', ' ')}, against model-labelled ECGs")
        for name, (count, total) in figures(list(cross_validate(cases, leads, fold_of))).items():
            print(f"  {name:32} {100 * count / total:5.1f}%  {count} of {total}")


if __name__ == "__main__":
    main()
