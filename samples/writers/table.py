"""CSV and TSV tables."""

from collections.abc import Sequence

from jpeak.model import INDEPENDENT_LEADS, Ecg
from samples.writers.common import MISSING, counts, joined, show


def write_table(ecg: Ecg, delimiter: str = ",", leads: Sequence[str] = INDEPENDENT_LEADS) -> bytes:
    """Title lines for the patient and the order, then a time column in seconds and the leads in microvolts."""
    titles = {
        "Patient ID": ecg.patient.id,
        "Order number": ecg.order.placer_number,
        "Age": ecg.age_years,
        "Sex": ecg.patient.sex,
    }
    lines = [f"# {key}: {show(value)}" for key, value in titles.items() if show(value)]
    lines.append(delimiter.join(["time (s)", *(f"{name} (uV)" for name in leads)]))
    for index, row in enumerate(counts(ecg.uv, leads).T):
        lines.append(f"{index / ecg.sampling_hz:.7g}{delimiter}{joined(row, delimiter).replace(str(MISSING), '')}")
    return "\n".join([*lines, ""]).encode()
