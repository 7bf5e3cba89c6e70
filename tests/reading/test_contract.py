"""What every adapter must do, whatever its format."""

import hashlib
import pickle
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import entry_points

import numpy as np
import pytest

from jpeak.model import LEADS, Cart, Patient
from jpeak.reading import read
from samples.writers import write_wfdb
from tests.reading.forms import WRITERS, XML_FORMATS
from tests.reading.made import PATIENT, assert_same_signal, made, median_only, refusal, with_samples

# A printout holds neither every sample nor every field, so it has tests of its own.
ADAPTERS = sorted({point.name for point in entry_points(group="jpeak.adapters")} - {"pdf"})
WITH_CART = ["aecg", "cardiosoft", "dicom", "muse", "philips", "sapphire", "schiller", "scp"]


@pytest.fixture
def save(tmp_path):
    def save(adapter, ecg):
        """The path to read. Its name gives no hint of the format."""
        files = write_wfdb(ecg, "record") if adapter == "wfdb" else {"record.bin": WRITERS[adapter](ecg)}
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        return tmp_path / next(iter(files))

    return save


@pytest.mark.parametrize("adapter", ADAPTERS)
class TestEveryAdapter:
    def test_gives_twelve_frozen_leads_and_names_its_source(self, save, adapter):
        path = save(adapter, made())
        ecg = read(str(path))
        assert_same_signal(ecg)
        assert not ecg.uv.flags.writeable
        stored = path.read_bytes() + (path.with_suffix(".dat").read_bytes() if adapter == "wfdb" else b"")
        assert (ecg.source.format, ecg.source.sha256) == (adapter, hashlib.sha256(stored).hexdigest())
        assert (ecg.age_years, ecg.patient.sex, ecg.warnings) == (36, "F", ())
        assert pickle.loads(pickle.dumps(ecg)).patient == ecg.patient

    @pytest.mark.parametrize("sampling_hz", [250.0, 360.0, 1000.0])
    def test_keeps_the_sampling_rate(self, save, adapter, sampling_hz):
        ecg = replace(made(), sampling_hz=sampling_hz, uv=made().uv[:, :900])
        assert_same_signal(read(save(adapter, ecg)), ecg)

    def test_invents_no_patient_and_needs_no_measurement(self, save, adapter):
        bare = type(made())(made().uv, made().sampling_hz)
        ecg = read(save(adapter, bare))
        assert (ecg.patient, ecg.acquisition.time, ecg.order.placer_number) == (Patient(), None, "")
        assert ecg.cart == Cart()

    def test_reads_a_flat_strip(self, save, adapter):
        assert not read(save(adapter, with_samples(np.zeros((12, 500))))).uv.any()

    @pytest.mark.parametrize("pulse_at", [(0, 100), (50, 150), (350, 450), (200, 700)])
    def test_leaves_out_a_calibration_pulse_of_any_length(self, save, adapter, pulse_at):
        tail = np.zeros((12, 700))
        tail[:, slice(*pulse_at)] = 1000
        assert_same_signal(read(save(adapter, with_samples(np.hstack([made().uv, tail])))))

    def test_leaves_out_zero_fill(self, save, adapter):
        assert_same_signal(read(save(adapter, with_samples(np.hstack([made().uv, np.zeros((12, 120))])))))

    @pytest.mark.parametrize("columns", [2, 4])
    def test_refuses_leads_recorded_one_after_another(self, save, adapter, columns):
        shown = np.arange(12)[:, None] * columns // 12 == np.arange(1000) * columns // 1000
        assert "one after another" in refusal(save(adapter, with_samples(made().uv * shown)))

    @pytest.mark.parametrize("fraction", [0.01, 0.3, 0.6, 0.9])
    def test_refuses_a_cut_off_file(self, save, adapter, fraction):
        path = save(adapter, made())
        victim = path.with_suffix(".dat") if adapter == "wfdb" else path
        data = victim.read_bytes()
        end = round(fraction * len(data))
        if adapter == "table":  # cut between two rows, a table is just a shorter one
            end = data.index(b"\n", end) + 9
        victim.write_bytes(data[:end])
        assert any(cause in refusal(path) for cause in ("cut off", "no waveform"))

    def test_loads_no_library_of_another_format(self, save, adapter):
        code = "import sys, jpeak; jpeak.read(sys.argv[1]); print(*sys.modules)"
        run = subprocess.run(
            [sys.executable, "-c", code, save(adapter, made())], capture_output=True, check=True, text=True
        )
        own = {"dicom": "pydicom"} | dict.fromkeys(XML_FORMATS, "lxml")
        heavy = {"pydicom", "lxml", "wfdb", "pandas", "scipy", "hl7apy", "reportlab"}
        assert heavy & set(run.stdout.split()) <= {own.get(adapter)}


@pytest.mark.parametrize("adapter", sorted(set(ADAPTERS) - {"philips"}))
def test_a_missing_sample_is_nan(save, adapter):
    uv = made().uv.copy()
    uv[LEADS.index("V2"), 300:310] = np.nan
    assert_same_signal(read(save(adapter, with_samples(uv))), with_samples(uv))


@pytest.mark.parametrize("adapter", WITH_CART)
def test_the_carts_findings_come_back(adapter):
    ecg = read(WRITERS[adapter](made()))
    assert (ecg.patient, ecg.filters) == (PATIENT, made().filters)
    assert (ecg.cart.measurements, ecg.cart.statements) == (made().cart.measurements, made().cart.statements)
    assert (ecg.acquisition.institution, ecg.cart.paced) == ("" if adapter == "sapphire" else "Test Clinic", False)
    assert_same_signal(ecg.cart.median, made().cart.median)


@pytest.mark.parametrize("adapter", WITH_CART)
def test_a_file_with_only_a_median_beat_has_an_empty_strip(adapter):
    ecg = read(WRITERS[adapter](median_only()))
    assert ecg.uv.shape == (12, 0)
    assert_same_signal(ecg.cart.median, made().cart.median)


@pytest.mark.parametrize("adapter", WITH_CART)
def test_a_statement_of_ventricular_pacing_is_marked(adapter):
    assert read(WRITERS[adapter](replace(made(), cart=Cart(statements=("Ventricular-paced rhythm",))))).cart.paced


@pytest.mark.parametrize("adapter", ["cardiosoft", "dicom", "hl7v2", "muse", "philips", "schiller", "table"])
def test_identifiers_come_back_unchanged(adapter):
    ecg = replace(
        made(), patient=replace(PATIENT, id="007 a&b<^>"), order=replace(made().order, placer_number="0012-x")
    )
    back = read(WRITERS[adapter](ecg))
    assert (back.patient.id, back.order.placer_number) == ("007 a&b<^>", "0012-x")
