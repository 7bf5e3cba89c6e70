"""Write samples/ecgs/ from the simulator: `python -m samples.make`. The same code always gives the same files."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

from jpeak.model import Acquisition, Ecg, Filters, Order, Patient
from jpeak.simulator import Scenario, simulate
from samples import writers

FOLDER = Path(__file__).parent / "ecgs"


@dataclass(frozen=True)
class Sample:
    file_name: str
    given_name: str
    scenario: Scenario
    write: Callable[[Ecg], bytes]


SAMPLES = (
    Sample("notch-inferior.dcm", "Notch", Scenario("notch", "inferior", 220, seed=1), writers.write_dicom),
    Sample("slur-lateral.xml", "Slur", Scenario("slur", "lateral", 200, hr_bpm=58, seed=2), writers.write_muse),
    Sample(
        "notch-horizontal-st.xml",
        "Horizontal",
        Scenario("notch", "both", 260, "horizontal", hr_bpm=62, seed=3),
        writers.write_philips,
    ),
    Sample("no-pattern.xml", "None", Scenario(hr_bpm=72, seed=4), writers.write_aecg),
    Sample("wide-qrs.scp", "Wide", Scenario(qrs_ms=144, hr_bpm=68, seed=5), writers.write_scp),
    Sample("slur-inferior.hl7", "Message", Scenario("slur", "inferior", 180, seed=6), writers.write_hl7v2),
    Sample("notch-lateral.xml", "Lateral", Scenario("notch", "lateral", 180, seed=7), writers.write_cardiosoft),
    Sample(
        "slur-horizontal-st.csv", "Table", Scenario("slur", "inferior", 200, "horizontal", seed=8), writers.write_table
    ),
)


def sample_ecg(sample: Sample) -> Ecg:
    number = SAMPLES.index(sample) + 1
    return replace(
        simulate(sample.scenario),
        patient=Patient(
            id=f"SAMPLE-{number:03d}",
            family_name="Sample",
            given_name=sample.given_name,
            birth_date=date(2000 - 4 * number, 1, 15),
            sex="M" if number % 2 else "F",
        ),
        order=Order(
            placer_number=f"ORDER-{number:03d}",
            accession_number=f"ACC-{number:03d}",
            visit_number=f"VISIT-{number:03d}",
        ),
        acquisition=Acquisition(
            datetime(2025, 3, 14, 9, 5 * number),
            manufacturer="jpeak",
            device="Simulator",
            institution="Sample Hospital",
        ),
        filters=Filters(0.05, 150.0),
    )


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for sample in SAMPLES:
        (FOLDER / sample.file_name).write_bytes(sample.write(sample_ecg(sample)))


if __name__ == "__main__":
    main()
