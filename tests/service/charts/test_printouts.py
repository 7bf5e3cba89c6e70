"""Printouts in the service: only where the site asks, and never as a second result of one recording."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from pydicom.uid import EncapsulatedPDFStorage
from scipy.signal import butter, filtfilt

from jpeak.model import LEADS, Acquisition, Patient
from jpeak.service.state.tables import ecgs
from jpeak.simulator import Scenario, simulate
from samples.writers import write_hl7v2_embedded, write_muse
from samples.writers.dicom import dicom_dataset, encode
from tests.reading.printouts.printed import write_printout
from tests.service.harness import Service, eventually, free_port, write_site
from tests.service.peers import store_dicom

TAKEN = datetime(2025, 4, 23, 9, 5)
LINKS = [
    {"name": "his", "kind": "mllp", "port": 2575, "printouts": True},
    {"name": "ward", "kind": "mllp", "port": 2574},
]


def recording(seed=0, patient_id="A", taken=TAKEN):
    ecg = simulate(Scenario("notch", seed=seed))
    return replace(ecg, patient=Patient(patient_id), acquisition=Acquisition(taken))


def printed(ecg, **style):
    time = ecg.acquisition.time
    header = (((60, 200, f"ID:{ecg.patient.id}"), (100, 200, f"{time:%d-%b-%Y %H:%M:%S}" if time else "")),)
    return write_printout(ecg, header=header, **style)


def filtered_second_half(ecg):
    """As CardioSoft prints: 5 s on two pages, filtered, on a printer's grid."""
    part = replace(ecg, uv=filtfilt(*butter(2, [0.5, 40], "band", fs=500), ecg.uv)[:, 2400:])
    return printed(part, columns=1, strips=(), seconds=5.0, speed=50.0, dpi=300, pages=(LEADS[:6], LEADS[6:]))


@pytest.fixture
def service(stepped):
    return stepped(inbound=LINKS, stub_analysis=False)


def state_of(service, number):
    row = ecgs.get(service.state, number)
    return f"{row.state}: {row.reason}"


@pytest.mark.parametrize("carry", [lambda ecg, pdf: pdf, write_hl7v2_embedded], ids=["bare", "in HL7"])
def test_a_link_takes_printouts_only_if_the_site_says_so(service, carry):
    data = carry(recording(), printed(recording()))
    refused = state_of(service, service.send(data, link="ward"))
    assert refused.startswith("quarantined")
    assert "printouts = true" in refused
    service.send(data)
    assert service.story == [("A", "P")]


@pytest.mark.parametrize(
    "printout",
    [
        lambda: printed(recording()),
        lambda: filtered_second_half(recording()),
        lambda: printed(recording(taken=None)),
        lambda: printed(recording(patient_id="")),
    ],
    ids=["3x4", "filtered", "without a time", "without an ID"],
)
def test_a_printout_after_its_waveform_is_a_resend(service, printout):
    number = service.send(write_muse(recording()), printout())
    assert state_of(service, number).startswith("duplicate")
    assert service.story == [("A", "P")]


def test_the_waveform_after_its_printout_amends_the_result(service):
    service.send(
        printed(recording()), write_muse(recording()), printed(recording(), columns=2), write_muse(recording())
    )
    assert len({oru.field("OBR", 3) for oru in service.orus}) == 1
    assert [b"one group after another" in oru.data for oru in service.orus] == [True, False]


def test_two_layouts_of_one_recording_give_one_result(service):
    service.send(printed(recording()), printed(recording(), columns=2, strips=()))
    assert service.story == [("A", "P")]


def test_a_printout_under_another_id_is_held_and_withdraws_nothing(service):
    number = service.send(write_muse(recording()), printed(recording(patient_id="B")))
    assert state_of(service, number) == "held: a printout of ECG 1, with another patient ID"
    assert service.story == [("A", "P")]


@pytest.mark.parametrize("later", [timedelta(0), timedelta(hours=1)])
def test_a_printout_of_the_patients_other_recording_has_its_own_result(service, later):
    service.send(write_muse(recording()), printed(recording(seed=1, taken=TAKEN + later)))
    assert len({oru.field("OBR", 3) for oru in service.orus}) == 2


def test_an_even_rhythm_on_another_day_is_not_taken_for_a_copy(service):
    paced = replace(recording(), uv=simulate(Scenario("notch", rr_spread=0)).uv)
    later = replace(paced, uv=np.roll(paced.uv, 4, axis=1), acquisition=Acquisition(TAKEN + timedelta(days=1)))
    service.send(write_muse(paced), printed(later))
    assert len({oru.field("OBR", 3) for oru in service.orus}) == 2


def test_printouts_go_through_a_hot_folder_and_over_dicom(tmp_path):
    port = free_port()
    inbound = [{"kind": "folder", "path": "in", "settle_s": 0.1}, {"kind": "dicom", "port": port}]
    config = write_site(
        tmp_path,
        inbound=[link | {"printouts": True} for link in inbound],
        outbound=[{"kind": "folder", "path": "out", "formats": ["json", "pdf"]}],
        analysis={"workers": 1},
    )
    dataset = dicom_dataset(recording(1, "B"))
    del dataset.WaveformSequence
    dataset.SOPClassUID, dataset.EncapsulatedDocument = EncapsulatedPDFStorage, printed(recording(1, "B"))
    with Service(config):
        (tmp_path / "in" / "ecg.pdf").write_bytes(printed(recording()))
        assert store_dicom(port, encode(dataset), classes=(EncapsulatedPDFStorage,)) == 0
        eventually(lambda: len(list((tmp_path / "out").glob("*.json"))) == 2 == len(list(tmp_path.glob("out/*.pdf"))))
    results = [json.loads(path.read_bytes()) for path in (tmp_path / "out").glob("*.json")]
    assert sorted((one["source"]["patient_id"], one["verdict"], *one["cautions"]) for one in results) == [
        (patient_id, "positive", "sequential_leads") for patient_id in "AB"
    ]
