"""The QRS duration without the J wave, which the 120 ms rule uses.

The consensus reads it in a lead that has no J wave. Such a lead still sees a part of the wave, or its mirror image, so
that part is taken off first. What a bundle branch block leaves in V1 and the other leads is much larger, and stays.
"""

import numpy as np

from jpeak.analysis.dsp import INDEPENDENT_ROWS, J_ROWS, SAMPLE_MS, magnitude, samples, slope
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import SLOPE_SIGMA_MS
from jpeak.model import ROW

MIRRORED_FRACTION = 0.5  # of the J wave's slope may show in the other leads, taken together
LATEST_J_ONSET_MS = 95  # a wave that starts later ends a QRS that is slow already, so nothing is taken off
QRS_UV_PER_MS = 3.0  # what is left is QRS while it moves faster than this: the usual threshold of the QRS end
MARGIN = samples(3 * SLOPE_SIGMA_MS)


def qrs_without_j_ms(beat: MeasuredMedian) -> float:
    """From the QRS onset to the last activity that is no J wave, and at least to the J wave's onset."""
    found = [(row, wave.jo) for row, wave in zip(J_ROWS.tolist(), beat.j_waves, strict=True) if wave.margin >= 0]
    if not found:
        return beat.qrs.duration_ms
    j_rows = {row for row, _ in found}
    neighbours = {ROW["V3"]} if ROW["V4"] in j_rows else set()  # a lateral J wave runs on into V3
    other_rows = [row for row in INDEPENDENT_ROWS.tolist() if row not in j_rows | neighbours]
    slopes = slope(beat.uv[:, beat.qrs.onset : beat.qrs.end + MARGIN], SLOPE_SIGMA_MS)[:, :-MARGIN]
    mirrored = MIRRORED_FRACTION if min(onset_ms for _, onset_ms in found) <= LATEST_J_ONSET_MS else 0.0
    own = magnitude(slopes.take(other_rows, axis=0)) - mirrored * np.abs(slopes.take(list(j_rows), axis=0)).max(axis=0)
    last = max((own > QRS_UV_PER_MS).nonzero()[0].tolist(), default=0) + 1
    return min(beat.qrs.duration_ms, max(last * SAMPLE_MS, *(onset_ms for _, onset_ms in found)))
