"""WFDB records in storage format 16."""

from jpeak.model import LEADS, Ecg
from samples.writers.common import counts, show


def write_wfdb(ecg: Ecg, name: str) -> dict[str, bytes]:
    """The header and the signal file, by file name."""
    stored = counts(ecg.uv, LEADS)
    lines = [f"{name} {len(LEADS)} {show(ecg.sampling_hz)} {stored.shape[1]}"]
    for lead, row in zip(LEADS, stored, strict=True):
        lines.append(f"{name}.dat 16 1000/mV 16 0 {row[0]} {row.sum() % 2**16} 0 {lead}")
    lines += [f"# {key}: {show(value)}" for key, value in (("age", ecg.age_years), ("sex", ecg.patient.sex)) if value]
    return {f"{name}.hea": "\n".join([*lines, ""]).encode(), f"{name}.dat": stored.T.astype("<i2").tobytes()}
