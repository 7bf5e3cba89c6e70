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


def write_lead_rows(ecg: Ecg, delimiter: str = ",") -> bytes:
    """One row a lead, which starts with its name and unit."""
    rows = zip(INDEPENDENT_LEADS, counts(ecg.uv, INDEPENDENT_LEADS), strict=True)
    lines = [f"{name} (uV){delimiter}{joined(row, delimiter)}" for name, row in rows]
    return "\n".join([f"# Sampling rate: {show(ecg.sampling_hz)} Hz", *lines, ""]).encode()


def write_bard(ecg: Ecg) -> bytes:
    """A Bard LabSystem text export, whose range of 32.768 mV makes a count 1 uV."""
    lines = ["[Header]", "File Type: 1", "Version: 2", f"Channels exported: {len(INDEPENDENT_LEADS)}"]
    lines += [f"Samples per channel: {ecg.uv.shape[1]}", f"Sample Rate: {show(ecg.sampling_hz)}Hz"]
    for number, name in enumerate(INDEPENDENT_LEADS, start=1):
        lines += [f"Channel #: {number:3}", f"Label: {name}", "Range: 32.768mv ", "Low: .05Hz", "High: 150Hz"]
    lines += ["", "[Data]", *(joined(row, ",") for row in counts(ecg.uv, INDEPENDENT_LEADS).T)]
    return "\r\n".join([*lines, ""]).encode()
