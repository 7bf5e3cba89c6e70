"""The 120 ms rule: the pattern needs a narrow QRS, not counting its J wave."""

from jpeak.criteria import Criteria
from jpeak.model import Measurements

QRS_UNCERTAINTY_MS = 5.0  # about the SD of our QRS duration against the references


def is_wide(measurements: Measurements, criteria: Criteria) -> bool:
    return _over_limit_ms(measurements, criteria) >= 0


def is_near_limit(measurements: Measurements, criteria: Criteria) -> bool:
    return abs(_over_limit_ms(measurements, criteria)) <= QRS_UNCERTAINTY_MS


def _over_limit_ms(measurements: Measurements, criteria: Criteria) -> float:
    return (measurements.qrs_without_j_ms or 0) - criteria.max_qrs_ms
