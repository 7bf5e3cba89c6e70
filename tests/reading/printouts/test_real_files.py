"""Printouts that real systems wrote, against another decoder's sums and the carts' own measurements."""

import numpy as np
import pytest

import jpeak
from tests.reading.made import refusal

# The samples of a short trace, the sums of I, II, V2 and V6, and how far a sample may differ from the other decoder's.
SUMS = {
    "muse9_3x4_three_strips.pdf": (1238, (7931, 30361, -33752, 253), 0.001),
    "made_3x4.pdf": (1238, (48578, 108871, 33695, 72128), 0.001),
    "cardiosoft673_6x5s_a.pdf": (2499, (107725, 162707, 89880, 217801), 0.3),
    "cardiosoft_3x4_encapsulated.dcm": (1249, (16677, 1577, -326536, -55581), 0.3),
}
# The ID, the time, and the printed rate, PR, QRS and QT.
PRINTED = {
    "muse9_3x4_three_strips.pdf": ("100", None, (77, 166, 86, 454)),
    "cardiosoft673_6x5s_a.pdf": ("1247165", "2025-04-29 08:28:13", (55, 190, 100, 408)),
    "cardiosoft_3x4_encapsulated.dcm": ("TEST DEMO 000000", "2009-10-08 16:31:53", (86, 170, 90, 376)),
}


@pytest.mark.parametrize("name", SUMS)
def test_the_samples_are_those_of_another_decoder(test_data, name):
    ecg, (count, sums_uv, within_uv) = jpeak.read(test_data / "printouts" / name), SUMS[name]
    leads = [uv[np.isfinite(uv)] for uv in map(ecg.lead, ("I", "II", "V2", "V6"))]
    assert abs(len(leads[0]) - count) <= 1
    np.testing.assert_allclose([uv[:count].sum() for uv in leads], sums_uv, rtol=0, atol=within_uv * count)


@pytest.mark.parametrize("name", PRINTED)
def test_our_measurements_are_near_the_printed_ones(test_data, name):
    ecg, (patient_id, time, printed) = jpeak.read(test_data / "printouts" / name), PRINTED[name]
    assert (ecg.patient.id, ecg.acquisition.time and str(ecg.acquisition.time)) == (patient_id, time)
    theirs, ours = (
        (of.hr_bpm, of.pr_ms, of.qrs_ms, of.qt_ms) for of in (ecg.cart.measurements, jpeak.analyze(ecg).measurements)
    )
    assert theirs == printed
    # The cart's rate is that of 10 s. Where only five beats are printed, theirs differs.
    assert (np.abs(np.subtract(ours, theirs)) <= (3 if ecg.duration_s > 9 else 4, 20, 14, 30)).all()


def test_the_made_notch_is_found_and_the_coarse_printout_is_refused(test_data):
    result = jpeak.analyze(jpeak.read(test_data / "printouts" / "made_3x4.pdf"))
    assert (result.territories, result.leads["II"].shape) == (("inferior",), "notch")
    assert "too coarse: 71 points a second" in refusal(test_data / "printouts" / "schiller_at102p_6x10s.pdf")
