"""Leads that were recorded in turn: as a printout's columns, as DICOM groups, or side by side in a table."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jpeak
from jpeak.analysis.beats import timing
from jpeak.analysis.dsp import samples
from jpeak.model import LEADS, ROW
from jpeak.report.printout import LEAD_ROWS, draw_traces
from jpeak.report.sheet import WIDTH_MM, Box
from jpeak.review.svg import SvgSheet
from jpeak.simulator import Scenario, simulate
from samples.writers import write_table
from samples.writers.dicom import dicom_dataset, encode
from tests.analysis import corpus
from tests.analysis.sequential.layouts import first_seconds, in_columns, side_by_side
from tests.reading.made import refusal

LAYOUTS = {
    "3x4": in_columns,
    "3x4 with three strips": lambda ecg: in_columns(ecg, strips=("V1", "II", "V5")),
    "3x4 with a chest strip": lambda ecg: in_columns(ecg, strips=("V1",)),
    "3x4 without a strip": lambda ecg: in_columns(ecg, strips=()),
    "6x2": lambda ecg: in_columns(ecg, 2, ()),
    "6x2 side by side": side_by_side,
    "3x4 side by side": lambda ecg: side_by_side(ecg, 4),
}


@cache
def simulated(shape="notch", **options):
    return simulate(Scenario(shape, **options))


def changed(ecg, rows, change):
    uv = ecg.uv.copy()
    uv[rows] = change(uv[rows])
    return replace(ecg, uv=uv)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", ["notch", "slur", "none"])
def test_every_layout_gives_the_findings_of_the_whole_ecg(layout, shape):
    whole, cut = jpeak.analyze(simulated(shape)), jpeak.analyze(LAYOUTS[layout](simulated(shape)))
    assert (cut.verdict, cut.pattern_leads, cut.st_type) == (whole.verdict, whole.pattern_leads, whole.st_type)
    assert cut.cautions == ("sequential_leads",)
    for name, within in {"hr_bpm": 2, "pr_ms": 8, "qrs_ms": 4, "qt_ms": 10, "qrs_axis_deg": 4}.items():
        assert getattr(cut.measurements, name) == pytest.approx(getattr(whole.measurements, name), abs=within)
    for name in whole.pattern_leads:
        assert cut.leads[name].jp_uv == pytest.approx(whole.leads[name].jp_uv, abs=15)


def test_what_needs_simultaneous_leads_or_more_beats_is_left_out():
    result = jpeak.analyze(in_columns(simulated(), strips=()))
    assert (result.bite, result.evidence.loop) == (None, None)
    assert (result.measurements.qrs_std12_ms, result.measurements.qrs_t_angle_deg) == (None, None)
    assert not any(beat.jp_uv for beat in result.beats)
    # Nothing shows how much time lies between two columns.
    assert sum(beat.rr_ms is None for beat in result.beats) == 4


def test_a_rhythm_strip_times_every_beat():
    whole, cut = jpeak.analyze(simulated()), jpeak.analyze(in_columns(simulated()))
    np.testing.assert_allclose([one.onset_s for one in cut.beats], [one.onset_s for one in whole.beats], atol=0.012)


def test_a_rhythm_strip_of_other_seconds_is_not_used_for_timing():
    ecg = in_columns(changed(simulated(), slice(6, 12), lambda uv: np.roll(uv, 170, axis=1)))
    result = jpeak.analyze(ecg)
    assert (result.verdict, result.measurements.qrs_ms) == ("positive", pytest.approx(95, abs=4))


@pytest.mark.parametrize("strips", [("II",), ()])
def test_an_ectopic_beat_among_two_stays_out_of_the_median(strips):
    ecg = simulated(hr_bpm=50)
    first, second = (round(500 * one.onset_s) for one in jpeak.analyze(ecg).beats if 7.6 < one.onset_s < 9.7)
    uv = ecg.uv.copy()
    uv[:, first : first + 200] = -1.5 * np.repeat(ecg.uv[:, second : second + 100], 2, axis=1)  # inverted and wide
    result = jpeak.analyze(in_columns(replace(ecg, uv=uv), strips=strips))
    assert "ectopic_beats" in result.cautions
    assert result.amplitudes["V5"].r_uv == pytest.approx(jpeak.analyze(ecg).amplitudes["V5"].r_uv, rel=0.1)


def test_a_column_without_a_beat_gives_a_review():
    result = jpeak.analyze(in_columns(changed(simulated(), slice(9, 12), np.zeros_like), strips=()))
    assert (result.verdict, result.affected_leads["too_few_beats"]) == ("manual_review", ("V4", "V5", "V6"))


@pytest.mark.parametrize(("missing", "is_lost"), [(250, False), (400, True)])
def test_missing_samples_count_within_a_leads_own_time(missing, is_lost):
    uv = in_columns(simulated()).uv.copy()
    uv[ROW["V2"], 2600 : 2600 + missing] = np.nan
    assert (jpeak.analyze(replace(simulated(), uv=uv)).affected_leads.get("flat_lead") == ("V2",)) == is_lost


@pytest.mark.parametrize("pair", [("aVR", "aVF"), ("I", "II")])
def test_swapped_limb_leads_are_not_averaged_away(pair):
    ecg = changed(simulated(), [ROW[name] for name in pair], lambda uv: uv[::-1])
    assert "inconsistent_leads" in jpeak.analyze(in_columns(ecg)).reasons


@pytest.mark.parametrize(("lag_ms", "noticed"), [(0, False), (20, False), (44, True), (300, True), (-72, True)])
@pytest.mark.parametrize("seconds", [5, 10])
def test_a_steady_lag_between_limb_and_chest_leads_is_noticed(lag_ms, noticed, seconds):
    ecg = changed(simulated(), slice(6, 12), lambda uv: np.roll(uv, samples(lag_ms), axis=1))
    result = jpeak.analyze(first_seconds(ecg, seconds))
    assert (result.verdict, "sequential_leads" in result.cautions) == ("positive", noticed)


@pytest.mark.parametrize(("lag_ms", "noticed"), [(120, False), (330, True)])
def test_a_pacing_pulse_in_one_group_is_not_taken_for_its_qrs(lag_ms, noticed):
    uv = first_seconds(simulated(), 5).uv.copy()
    uv[:6] = 0
    for beat in jpeak.analyze(simulated()).beats[1:5]:
        uv[:6, round(500 * beat.onset_s) + samples(45 - lag_ms)] = 3000
    assert timing.out_of_step(uv, list(range(6)), list(range(6, 12))) == noticed


@pytest.mark.parametrize(("stretch", "noticed"), [(1.002, False), (1.03, True)])
def test_a_lag_that_keeps_changing_is_noticed_though_it_is_nil_on_average(stretch, noticed):
    at = np.arange(2500)
    uv = simulated().uv[:, :2500].copy()
    uv[6:] = [np.interp(1250 + (at - 1250) * stretch, at, row) for row in uv[6:]]
    assert bool(timing.columns_side_by_side(uv)) == noticed


def test_coarse_steps_are_noticed_in_leads_that_start_late():
    coarse = changed(simulated(), slice(None), lambda uv: 46 * np.round(uv / 46))
    assert "coarse_resolution" in jpeak.analyze(in_columns(coarse)).reasons


def test_a_close_call_side_by_side_gives_a_review():
    ecg = simulated(jp_uv=90)
    assert jpeak.analyze(in_columns(ecg, 2, ())).borderline
    assert jpeak.analyze(side_by_side(ecg)).reasons == ("too_few_beats",)


def in_groups(ecg, offsets_ms, seconds=2.5, strip=False):
    count, size = round(seconds * ecg.sampling_hz), 12 // len(offsets_ms)
    dataset, groups = dicom_dataset(ecg), []
    for at, offset_ms in enumerate(offsets_ms):
        part = replace(ecg, uv=ecg.uv[:, at * count : (at + 1) * count])
        groups.append(dicom_dataset(part, LEADS[at * size : (at + 1) * size]).WaveformSequence[0])
        groups[-1].MultiplexGroupTimeOffset = offset_ms
    if strip:
        groups.append(dicom_dataset(ecg, ["II"]).WaveformSequence[0])
        groups[-1].MultiplexGroupTimeOffset = offsets_ms[0]
    dataset.WaveformSequence = groups
    return encode(dataset)


@pytest.mark.parametrize(
    "make",
    [
        lambda: in_groups(simulated(), ["0", "2500", "5000", "7500"]),
        lambda: in_groups(simulated(), ["100", "2600", "5100", "7600"], strip=True),
        lambda: in_groups(simulated(), [None] * 4),
        lambda: in_groups(simulated(), ["0", "5000"], 5),
        lambda: in_groups(simulated(duration_s=20), ["0", "15000"], 10),
        lambda: write_table(in_columns(simulated())),
    ],
)
def test_a_file_that_states_such_groups_is_analysed(make):
    ecg = jpeak.read(make())
    result = jpeak.analyze(ecg)
    assert (result.verdict, result.cautions) == ("positive", ("sequential_leads",))
    assert result.measurements.hr_bpm == pytest.approx(jpeak.analyze(simulated()).measurements.hr_bpm, abs=2)
    sheet = SvgSheet(grid := Box(0, 0, WIDTH_MM, 140))
    draw_traces(sheet, grid, ecg, result, "II", LEAD_ROWS)
    draw_traces(sheet, Box(0, 0, WIDTH_MM, 300), ecg, result, None, [(lead,) for lead in LEADS])
    assert "No signal" not in sheet.element("", 25, 10)


@pytest.mark.parametrize(("seconds", "is_read"), [(1.9, False), (2.0, True)])
def test_a_column_must_be_long_enough_for_a_beat(seconds, is_read):
    data = in_groups(simulated(), ["0", "2500", "5000", "7500"], seconds)
    assert jpeak.read(data).duration_s == 9.5 if is_read else "too short" in refusal(data)


@settings(max_examples=40)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from([30, 45, 72, 150]),
    st.sampled_from([250.0, 500.0]),
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from([0.0, np.nan, 1.0])), max_size=7),
    st.sampled_from(["multilead", "ozel"]),
)
def test_any_rate_and_any_faulty_leads_give_a_result(layout, hr_bpm, sampling_hz, faults, detector):
    ecg = simulated(hr_bpm=hr_bpm, sampling_hz=sampling_hz)
    for row, size in faults:
        ecg = changed(ecg, row, lambda uv, size=size: size * np.random.default_rng(0).normal(0, 300, uv.shape))
    with np.errstate(invalid="raise", divide="raise"):
        result = jpeak.analyze(LAYOUTS[layout](ecg), detector=detector)
    assert result.verdict != "negative"


def test_the_table_with_its_columns_side_by_side(test_data):
    result = jpeak.analyze(jpeak.read(test_data / "faults" / "inputs" / "6x2_side_by_side.csv"))
    assert (result.verdict, result.cautions) == ("positive", ("sequential_leads",))
    assert result.measurements.qrs_ms == pytest.approx(95, abs=3)


@pytest.fixture(scope="module")
def clear(test_data):
    return [case for case in corpus.load(test_data / "corpus") if case.is_clear]


def test_the_corpus_cut_to_3x4(clear):
    right = {"positive": [], "negative": []}
    for case in clear:
        right[case.label.pattern].append(jpeak.analyze(in_columns(case.ecg)).verdict == case.label.pattern)
    assert np.mean(right["positive"]) >= 0.92
    assert np.mean(right["negative"]) >= 0.94


def test_the_corpus_side_by_side_keeps_its_verdicts_or_gets_a_review(clear):
    verdicts = [(jpeak.analyze(case.ecg).verdict, jpeak.analyze(side_by_side(case.ecg)).verdict) for case in clear]
    assert np.mean([cut in (whole, "manual_review") for whole, cut in verdicts]) >= 0.98


def test_five_simultaneous_seconds_of_the_corpus_are_not_taken_for_columns(clear):
    assert not any(timing.columns_side_by_side(case.ecg.uv[:, :2500]) for case in clear)
