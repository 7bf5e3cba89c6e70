"""Twelve rows of samples in microvolts: building them, and the limits that they keep to."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpeak.errors import ReadError
from jpeak.model.leads import INDEPENDENT_LEADS, LEADS, LIMB_WEIGHTS, lead_name

Signal = NDArray[np.float64]

ANALYSIS_HZ = 500.0  # every ECG is resampled to this rate before it is measured
MIN_SAMPLING_HZ = 100.0  # below this a QRS complex is a handful of samples
MAX_SAMPLING_HZ = 32_000.0  # the fastest front ends sample pacemaker pulses at this rate
MAX_SAMPLE_UV = 1e12  # beyond any mix-up of units, and small enough that sums of squares cannot overflow
MIN_COLUMN_S = 2.0  # leads that were recorded in turn need this long each, to hold a whole beat
MAX_COLUMN_FRACTION = 0.6  # of the strip: a column takes a half or a quarter, and a rhythm strip all of it


def stack_leads(leads: Mapping[str, ArrayLike]) -> Signal:
    """Twelve rows in `LEADS` order. Limb leads that are not stored are derived; other labels are ignored."""
    rows: dict[str, Signal] = {}
    for label, samples in leads.items():
        name = lead_name(label)
        if name is None:
            continue
        if name in rows:
            raise ReadError(f"lead {name} is given twice")
        try:
            rows[name] = np.asarray(samples, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ReadError(f"lead {name} is not a row of numbers") from error
        if rows[name].ndim != 1:
            raise ReadError(f"lead {name} is not a single row of samples")
    if missing := [name for name in INDEPENDENT_LEADS if name not in rows]:
        raise ReadError(f"not a 12-lead ECG: missing lead{'s' * (len(missing) > 1)} {', '.join(missing)}")
    if len(lengths := {len(row) for row in rows.values()}) > 1:
        raise ReadError(f"the leads differ in length: {min(lengths)} to {max(lengths)} samples")
    with np.errstate(invalid="ignore", over="ignore"):  # Ecg refuses infinite samples by name
        for name, (of_i, of_ii) in LIMB_WEIGHTS.items():
            if name not in rows:
                rows[name] = of_i * rows["I"] + of_ii * rows["II"]
    return np.stack([rows[name] for name in LEADS])


def peak_uv(uv: Signal) -> float:
    """The largest size of any sample that is not missing."""
    return float(max(np.fmax.reduce(uv, axis=None, initial=0), -np.fmin.reduce(uv, axis=None, initial=0)))


def sealed(uv: Signal) -> Signal:
    """The 12 rows, checked and read-only."""
    # An array that is read-only and owns its samples is shared, so that `replace` on an Ecg copies nothing.
    shared = isinstance(uv, np.ndarray) and uv.flags.owndata and not uv.flags.writeable
    rows = np.array(uv, dtype=np.float64, order="C", copy=None if shared else True)
    if rows.ndim != 2 or len(rows) != len(LEADS):
        raise ReadError(f"expected 12 rows of samples, not an array of shape {rows.shape}")
    if peak_uv(rows) > MAX_SAMPLE_UV:
        raise ReadError("a lead holds an infinite or impossibly large sample")
    rows.flags.writeable = False
    return rows


def check_rate(sampling_hz: float) -> None:
    if not MIN_SAMPLING_HZ <= sampling_hz <= MAX_SAMPLING_HZ:
        raise ReadError(
            f"a sampling rate of {sampling_hz:g} Hz is outside {MIN_SAMPLING_HZ:g} to {MAX_SAMPLING_HZ:g} Hz"
        )


def column_spans(uv: Signal, sampling_hz: float) -> list[tuple[int, int]] | None:
    """Each lead's first and past-the-last sample, if the leads were recorded in turn, as the columns of a printout.

    Such leads are missing outside their own time. A lead that is missing throughout gets an empty span.
    """
    if not uv.size or not np.isnan(uv[:, 0]).any():  # nearly always, and quick to tell
        return None
    known = ~np.isnan(uv)
    present = known.any(axis=1)
    starts, stops = known.argmax(axis=1), np.where(present, uv.shape[1] - known[:, ::-1].argmax(axis=1), 0)
    lengths = (stops - starts)[present]
    if not lengths.size or lengths.min() < MIN_COLUMN_S * sampling_hz:
        return None
    in_columns = np.median(lengths) <= MAX_COLUMN_FRACTION * (stops.max() - starts[present].min())
    return list(zip(starts.tolist(), stops.tolist(), strict=True)) if in_columns else None
