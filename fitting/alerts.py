"""Cross-validate, by patient, the alert limits that were set to reach a rate.

Each fold gets the first value that meets the aim in the other folds. The forms of the rules are not refitted.

JPEAK_TEST_DATA=/path/to/data python -m fitting.alerts
"""

import os
import zlib
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

import jpeak
from jpeak.analysis import prior
from jpeak.analysis.checks.look_alikes import sgarbossa, st_elevation
from jpeak.analysis.jwave import distinct
from tests.alerts import alerts

FOLDS = 10


def again(pairs, matters=lambda result: True):
    """Analyse anew the ECGs whose result the limit could change."""
    return [(case, jpeak.analyze(case.ecg) if matters(result) else result) for case, result in pairs]


def cross_validate(module, name, values, aim, measure):
    """`values` run from the most alerts to the fewest, and `measure` gives the outcomes under the present one."""
    by_value = {}
    for value in values:
        with patch.object(module, name, value):
            by_value[value] = [(zlib.crc32(who.encode()) % FOLDS, hit) for who, hit in measure()]
    chosen, held_out = [], []
    for fold in range(FOLDS):
        meets = (value for value in values if fmean(hit for at, hit in by_value[value] if at != fold) <= aim)
        chosen.append(next(meets, values[-1]))
        held_out += [hit for at, hit in by_value[chosen[-1]] if at == fold]
    rate = f"{100 * fmean(held_out):.1f}% ({sum(held_out)} of {len(held_out)})"
    print(f"{name} is {getattr(module, name):g}; the folds chose {min(chosen):g} to {max(chosen):g}, and gave {rate}")


def main():
    pairs = alerts.analysed(Path(os.environ["JPEAK_TEST_DATA"]))
    hospital, threes = alerts.hospital(pairs), alerts.consecutive(pairs)
    broad = alerts.without_infarct(pairs, "lbbb") + alerts.without_infarct(pairs, "paced")

    def graded():
        return alerts.outcomes(again(hospital, lambda result: result.pattern_grade), alerts.is_distinct)

    def changed():
        compared = [(case, prior.compare(result, prior.as_prior(earlier))) for case, result, earlier in threes]
        return alerts.outcomes(compared, lambda result: "jp_change" in result.priority_reasons)

    def urgent(some):
        return lambda: alerts.outcomes(again(some), alerts.is_urgent)

    cross_validate(distinct, "DISTINCT_UV", [81, 87, 93, 99, 105], 0.095, graded)
    cross_validate(prior, "EVERYDAY_UV", [55, 65, 75, 85, 95, 105], 0.005, changed)
    cross_validate(sgarbossa, "ALONE_FACTOR", [1.0, 1.15, 1.3, 1.5], 0.033, urgent(broad))
    cross_validate(
        st_elevation, "CORNELL_UV", [4400, 3800, 3200, 2800], 0.002, urgent(alerts.without_infarct(pairs, "lvh"))
    )


if __name__ == "__main__":
    main()
