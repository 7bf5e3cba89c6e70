"""The traces of a printout become the samples, or the file is refused with the cause."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfWriter

import jpeak
from jpeak.model import LEADS
from jpeak.reading import read
from jpeak.report.pdf import render_pdf
from tests.reading.made import made, refusal
from tests.reading.printouts.printed import ENGLISH, pdf, write_printout

ECG = made(10.0)
ONE_COLUMN = {"columns": 1, "strips": (), "seconds": 5.0, "speed": 50.0, "pages": (LEADS[:6], LEADS[6:])}


def assert_drawn(ecg, counts, within_uv=0.1):
    """Each lead has this many samples, at the right time, and but for its zero they are the original's."""
    assert np.abs(np.isfinite(ecg.uv).sum(axis=1) - counts).max() <= (within_uv > 1) * 3
    gaps_uv = ecg.uv - ECG.uv[:, : ecg.uv.shape[1]]
    if within_uv > 1:
        gaps_uv -= np.nanmedian(gaps_uv, axis=1, keepdims=True)
    assert np.sqrt(np.nanmean(gaps_uv**2, axis=1)).max() <= within_uv
    assert (ecg.sampling_hz, ecg.from_printout, ecg.warnings) == (500, True, ())


def with_strips(short, *strips):
    return [5000 if name in strips else short for name in LEADS]


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({}, with_strips(1238, "II")),
        ({"strips": ()}, 1238),
        ({"strips": ("V1", "II", "V5")}, with_strips(1238, "V1", "II", "V5")),
        ({"columns": 2}, with_strips(2488, "II")),
        ({"columns": 1, "strips": ()}, 5000),
        (ONE_COLUMN, 2500),
        (ONE_COLUMN | {"pages": (LEADS[:6], LEADS[6:], ("V7", "V3R"))}, 2500),
        ({"columns": 1, "strips": (), "pages": ((*LEADS[:6], "X"), LEADS[6:])}, 5000),
        *(({"turns": turns}, with_strips(1238, "II")) for turns in (0, 2, 3)),
        *(({"gain": gain}, with_strips(1238, "II")) for gain in (2.5, 5.0, 20.0)),
        ({"zoom": 0.8}, with_strips(1238, "II")),
        ({"in_form": True}, with_strips(1238, "II")),
        ({"path_points": 2}, with_strips(1238, "II")),
        ({"pulse_s": 0.1}, with_strips(1238, "II")),
        ({"names": (("I", "DI"), ("II", "D2"), ("aVR", "AVR"), ("aVL", "VL"))}, with_strips(1238, "II")),
        ({"footer": "25,0 mm/sec  10,0 mm/mV"}, with_strips(1238, "II")),
    ],
)
def test_any_layout_gives_the_samples_at_their_time(options, counts):
    assert_drawn(read(write_printout(ECG, **options)), counts)


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"dpi": 600}, with_strips(1250, "II")),
        ({"dpi": 300}, with_strips(1250, "II")),
        (ONE_COLUMN | {"dpi": 300}, 2500),
    ],
)
def test_a_printers_grid_is_resampled(options, counts):
    ecg = read(write_printout(ECG, pulses=(1,), **options))
    assert_drawn(ecg, counts, within_uv=25)
    assert jpeak.analyze(ecg).territories == ("inferior",)


def test_a_slower_cart_keeps_its_own_rate():
    ecg = read(write_printout(ECG, every=2))
    assert ecg.sampling_hz == 250
    np.testing.assert_allclose(ecg.lead("II"), ECG.lead("II")[::2], atol=0.1)


def test_an_inverted_avr_is_turned_back():
    cabrera = replace(ECG, uv=ECG.uv * np.where(np.array(LEADS) == "aVR", -1, 1)[:, None])
    assert_drawn(read(write_printout(cabrera, names=(("aVR", "-aVR"),))), with_strips(1238, "II"))


def test_a_dead_lead_is_read_as_flat():
    dead = replace(ECG, uv=ECG.uv * (np.array(LEADS) != "V5")[:, None])
    assert jpeak.analyze(read(write_printout(dead))).affected_leads["flat_lead"] == ("V5",)


def test_a_rhythm_strip_of_another_signal_is_left_out():
    ecg = read(write_printout(ECG, strips=("X",), names=(("X", "V1"),)))
    assert np.isfinite(ecg.lead("V1")).sum() == 1238
    assert ecg.warnings == ("the rhythm strip V1 shows other beats than the lead of that name, and was left out",)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"footer": "10mm/mV"}, "does not state its speed"),
        ({"footer": "25mm/s"}, "does not state its gain"),
        ({"footer": "25mm/s 10/5 mm/mV"}, "more than one gain"),
        ({"footer": "25mm/s 50mm/s 10mm/mV"}, "more than one speed"),
        ({"footer": "50mm/s 10mm/mV"}, "pulse is 5.0 mm wide and 10.0 mm high"),
        ({"footer": "25mm/s 20mm/mV"}, "pulse is 5.0 mm wide and 10.0 mm high"),
        ({"footer": "25mm/s 5mm/mV"}, "pulse is 5.0 mm wide and 10.0 mm high"),
        ({"pulses": ()}, "no plain calibration pulse"),
        ({"pulses": (1, 0.5)}, "differ in height"),
        ({"names": (("V3", ""),)}, "3 traces and 2 lead names"),
        ({"names": (("V3", "V2"),)}, "two different traces named V2"),
        ({"names": (("V3", "V7"),)}, "missing lead V3"),
        ({"names": tuple((name, "") for name in LEADS)}, "no lead names"),
        (ONE_COLUMN | {"pages": (LEADS[:6],)}, "missing leads V1"),
        ({"every": 3}, "too coarse: 167 points a second"),
        ({"dpi": 200, "speed": 12.5}, "too coarse: 98 points a second"),
        ({"dpi": 300, "gain": 2.5, "pulses": (1,)}, "too coarse: steps of 3"),
        ({"seconds": 5.0, "speed": 50.0, "strips": ()}, "too short"),
    ],
)
def test_a_doubt_is_refused_with_its_cause(options, cause):
    assert cause in refusal(write_printout(ECG, **options))


@pytest.mark.parametrize(("offset_uv", "is_read"), [(700, True), (1600, False)])
def test_traces_that_pass_each_other_are_not_swapped(offset_uv, is_read):
    offsets_uv = np.select([np.array(LEADS) == "V2", np.array(LEADS) == "V3"], [-offset_uv, offset_uv])
    data = write_printout(replace(ECG, uv=ECG.uv + offsets_uv[:, None]), **ONE_COLUMN | {"gain": 10.0})
    if is_read:
        assert np.ptp(read(data).lead("V2") - ECG.lead("V2")[:2500]) < 0.1
    else:
        assert "far from its lead name" in refusal(data)


def test_the_order_of_drawing_names_traces_that_an_offset_has_moved_into_other_rows():
    offsets_uv = np.array([3000, 3000, 0, -3000, 0, 0, -4500, 0, 0, 0, 0, 4800])[:, None]
    ecg = read(write_printout(replace(ECG, uv=ECG.uv + offsets_uv)))
    assert_drawn(replace(ecg, uv=ecg.uv - offsets_uv), with_strips(1238, "II"))


def test_a_scan_a_letter_and_our_own_report_are_each_refused_by_name():
    assert "is a scan" in refusal(pdf([b"800 0 0 500 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G ID \xff EI"]))
    assert "has no ECG traces" in refusal(pdf([b"BT /F 9 Tf 50 50 Td (Dear colleague) Tj ET"]))
    assert "jpeak's own report" in refusal(render_pdf(ECG, jpeak.analyze(ECG)))


def merged(*files, **protection):
    writer, data = PdfWriter(), io.BytesIO()
    for file in files:
        writer.append(io.BytesIO(file))
    if protection:
        writer.encrypt(**protection)
    writer.write(data)
    return data.getvalue()


def test_a_cover_page_is_passed_over_and_a_second_ecg_is_refused():
    cover = pdf([b"BT /F 9 Tf 50 50 Td (ID:4711) Tj ET"])
    assert read(merged(cover, write_printout(ECG))).patient.id == "T-0301"
    for other in ((60, 200, "ID:T-0302"), (100, 200, "24-APR-2025 09:05:00")):
        assert "more than one ECG" in refusal(merged(write_printout(ECG), write_printout(ECG, header=((other,),))))
    assert read(merged(write_printout(ECG), write_printout(ECG, header=ENGLISH[:1]))).duration_s == 10


def test_only_a_password_for_opening_stops_the_reading():
    assert read(merged(write_printout(ECG), user_password="", owner_password="x")).duration_s == 10
    assert "password" in refusal(merged(write_printout(ECG), user_password="x"))


@pytest.mark.parametrize("fraction", [0.01, 0.5, 0.95])
def test_a_cut_off_file_is_refused(fraction):
    data = write_printout(ECG)
    assert "cut off" in refusal(data[: round(fraction * len(data))])
