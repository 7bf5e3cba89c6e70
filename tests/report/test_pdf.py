import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from jpeak.errors import ConfigError
from jpeak.model import J_LEADS, LEADS, Cart, Ecg, Filters, Measurements, MedianBeat
from jpeak.report.layout import load_layout
from jpeak.report.pdf import render_pdf
from jpeak.result import EXCLUSION_REASONS, LEAD_REJECTIONS, REVIEW_REASONS, Evidence, LeadFinding, Loop
from jpeak.statements import interpretation, load_statements
from tests.report import pdf_tools
from tests.report.cases import NOTCH, bare_result, crowded_result, notch_ecg, positive_result

BLACK = (0, 0, 0)
ECG = notch_ecg()
POSITIVE = positive_result(ECG)


def on(paper):
    return replace(load_layout(), paper=paper)


@pytest.fixture(scope="module")
def report():
    return render_pdf(ECG, POSITIVE)


def test_the_file_is_sound_and_vector_with_embedded_fonts(report, tmp_path):
    (tmp_path / "report.pdf").write_bytes(report)
    assert "No syntax or stream encoding errors" in pdf_tools.run("qpdf", "--check", tmp_path / "report.pdf")
    fonts = [line.split() for line in pdf_tools.run("pdffonts", "-", pdf=report).splitlines()[2:]]
    assert [(font[0].split("+")[1], font[3]) for font in fonts] == [("FiraGO-Bold", "yes"), ("FiraGO-Regular", "yes")]
    assert pdf_tools.run("pdfimages", "-list", "-", pdf=report).splitlines()[2:] == []


@pytest.mark.parametrize(("paper", "size"), [("A4", "841.89 x 595.276 pts"), ("Letter", "792 x 612 pts")])
def test_two_landscape_pages_whose_metadata_names_no_patient(paper, size):
    info = " ".join(pdf_tools.run("pdfinfo", "-", pdf=render_pdf(ECG, POSITIVE, layout=on(paper))).split())
    assert "Pages: 2" in info
    assert size in info
    assert "Sample" not in info
    assert "SIM-1" not in info


@pytest.mark.parametrize("paper", ["A4", "Letter"])
@pytest.mark.parametrize("sampling_hz", [250, 500, 4000])
def test_the_drawn_scale_is_25_mm_a_second_and_10_mm_a_millivolt_on_a_1_mm_grid(paper, sampling_hz):
    pulses_uv = np.tile(np.repeat([0.0, 0.0, 1500.0, 0.0, 0.0], sampling_hz // 5), 10)
    ecg = Ecg.from_leads(dict.fromkeys(LEADS, pulses_uv), sampling_hz)
    strokes = pdf_tools.strokes(render_pdf(ecg, bare_result(), layout=on(paper)))

    traces = [points for colour, points in strokes if colour == BLACK and len(points) > 6]
    assert len(traces) == 13
    assert [np.ptp(points[:, 1]) for points in traces] == pytest.approx([15.0] * 13, abs=0.03)
    assert [np.ptp(points[:, 0]) for points in traces] == pytest.approx([62.5] * 12 + [250.0], abs=0.12)
    x, y = traces[-1].T
    assert np.diff(x[1:][np.diff(y) < -10]) == pytest.approx([25.0] * 9, abs=0.03)

    calibrations = [points for colour, points in strokes if colour == BLACK and len(points) == 6]
    sizes = [(points[3, 0] - points[2, 0], points[1, 1] - points[2, 1]) for points in calibrations]
    assert np.array(sizes) == pytest.approx(np.array([(5.0, 10.0)] * 4), abs=0.02)

    minor, major = sorted({colour for colour, _ in strokes if colour[0] > colour[1]}, reverse=True)
    for colour, step_mm in ((minor, 1.0), (major, 5.0)):
        for axis in (0, 1):
            at = [points[0, axis] for kind, points in strokes if kind == colour and np.ptp(points[:, axis]) < 0.01]
            assert len(at) > 100 / step_mm
            assert np.sort(at) - min(at) == pytest.approx(np.arange(len(at)) * step_mm, abs=0.02)


def test_each_lead_is_drawn_in_its_place_and_its_own_part_of_the_strip():
    uv = np.zeros((12, 5000))
    for row in range(12):
        uv[row, row // 3 * 1250 + 600] = 100 * (row + 1)
    strokes = pdf_tools.strokes(render_pdf(Ecg(uv, 500), bare_result()))
    cells = [points for colour, points in strokes if colour == BLACK and 62 < np.ptp(points[:, 0]) < 63]
    down_the_columns = sorted(cells, key=lambda points: (round(points[0, 0]), points[0, 1]))
    assert [np.ptp(points[:, 1]) for points in down_the_columns] == pytest.approx(range(1, 13), abs=0.03)


def rhythm_and_marks(strokes):
    rhythm = next(points for _, points in strokes if len(points) > 1000 and np.ptp(points[:, 0]) > 249)
    blue = [points for colour, points in strokes if colour[2] > colour[0] and len(points) > 1]
    return rhythm, [points for points in blue if rhythm[:, 1].min() < points[0, 1] < rhythm[:, 1].max() + 2]


def test_marks_point_at_jp_from_beside_the_trace(report):
    rhythm, marks = rhythm_and_marks(pdf_tools.strokes(report))
    assert len(marks) == 10
    for beat, mark in enumerate(marks):
        jp_x = rhythm[0, 0] + 25 * (beat + 0.35 + 0.072)
        assert np.hypot(*(mark[0] - (jp_x, np.interp(jp_x, *rhythm.T)))) < 1.5
        assert (mark[:, 1] < np.interp(mark[:, 0], *rhythm.T) - 0.5).all()


def test_a_mark_goes_under_the_trace_when_the_st_segment_is_in_its_way():
    uv = np.array(ECG.uv)
    for onset in range(175, 5000, 500):
        uv[:, onset + 46 : onset + 120] += 450
    strokes = pdf_tools.strokes(render_pdf(ECG, positive_result(replace(ECG, uv=uv))))
    rhythm, marks = rhythm_and_marks(strokes)
    assert len(marks) == 10
    assert all((mark[:, 1] > np.interp(mark[:, 0], *rhythm.T) + 0.5).all() for mark in marks)


def test_page_one_has_what_a_printout_must(report):
    words = pdf_tools.text(report, 1)
    for expected in (
        *("Sample, Notch", "ID SIM-1", "2024-05-06 07:08:09", "UNCONFIRMED", "34 years, male", "Order ORD-7"),
        *("QRS duration 92 ms", "25 mm/s", "10 mm/mV", "Bandwidth 0.05–150 Hz", "baseline wander removed"),
        *(statement.text for statement in interpretation(POSITIVE)),
    ):
        assert expected in words
    assert set(LEADS) <= set(words.split())


def test_page_two_names_the_patient_and_shows_the_evidence():
    ecg = replace(ECG, cart=Cart(measurements=Measurements(qrs_ms=86, t_axis_deg=170)))
    words = pdf_tools.text(render_pdf(ecg, POSITIVE), 2)
    for expected in (
        *("Sample, Notch", "ID SIM-1", "UNCONFIRMED", "Inferior leads: pattern present", "0.191 to 0.209"),
        *("70 µV deep, 24 ms", "Jp beat by beat", "QRS, ms 92 86 6", "T axis, deg −45 170 145", "10 of 10 beats"),
    ):
        assert expected in words
    assert words.count("Meets the criteria.") == 3
    assert words.count("An S wave ends the QRS.") == 5


@pytest.mark.parametrize("rejection", LEAD_REJECTIONS)
def test_page_two_says_in_full_why_a_lead_does_not_count(rejection):
    result = positive_result(ECG, leads={**POSITIVE.leads, "V5": LeadFinding(rejection=rejection)})
    assert load_statements().tables["lead"][rejection] in pdf_tools.text(render_pdf(ECG, result), 2)


def test_st_elevation_stands_above_the_verdict_on_both_pages():
    for page in pdf_tools.word_boxes(render_pdf(ECG, positive_result(ECG, cautions=("st_elevation",)))):
        tops = {word: top for word, _, top, _, _ in reversed(page)}
        assert tops["elevation"] < tops["Early"]


@pytest.mark.parametrize("paper", ["A4", "Letter"])
@pytest.mark.parametrize("reasons", [(), EXCLUSION_REASONS + REVIEW_REASONS])
def test_a_crowded_report_loses_no_sentence_and_no_words_collide(paper, reasons):
    ecg = notch_ecg(family_name="Wolfeschlegelstein " * 5, id="9" * 64, issuer="An Issuer With A Long Name " * 3)
    result = replace(crowded_result(ecg), reasons=reasons)
    pdf = render_pdf(ecg, result, layout=on(paper))
    words, continued, _ = pdf_tools.text(pdf, 1).partition(" The interpretation continues on page 3.")
    if continued:
        words += pdf_tools.text(pdf, 3).partition("UNCONFIRMED")[2]
    assert " ".join(statement.text for statement in interpretation(result)) in words
    assert "On reading the file: the date is ambiguous." in words
    for page in pdf_tools.word_boxes(pdf):
        assert all(left > 5 and right < (297 if paper == "A4" else 279.4) - 5 for _, left, _, right, _ in page)
        for one, other in combinations(page, 2):
            across, down = min(one[3], other[3]) - max(one[1], other[1]), min(one[4], other[4]) - max(one[2], other[2])
            assert across < 0.1 or down < 0.6, (one, other)


def _with_gaps():
    uv = np.array(ECG.uv)
    uv[10], uv[1, 900:1400], uv[0, ::2] = np.nan, np.nan, np.nan
    return replace(ECG, uv=uv)


MEDIAN_ONLY = replace(ECG, uv=np.empty((12, 0)), cart=Cart(MedianBeat(ECG.uv[:, 500:1000], 500)))
AWKWARD = {
    "one second": (replace(ECG, uv=ECG.uv[:, :500]), "all columns show the same beats"),
    "one sample": (replace(ECG, uv=ECG.uv[:, :1]), "all columns show the same beats"),
    "forty seconds": (replace(ECG, uv=np.tile(ECG.uv, 4)), "10 mm/mV"),
    "median only": (MEDIAN_ONLY, "the file has no rhythm strip"),
    "gaps": (_with_gaps(), "No signal"),
    "all missing": (replace(ECG, uv=ECG.uv * np.nan), "No signal"),
    "all flat": (replace(ECG, uv=ECG.uv * 0), "10 mm/mV"),
    "3.5 times the gain": (replace(ECG, uv=ECG.uv * 3.5), " 5 mm/mV (REDUCED GAIN)"),
    "a million times the gain": (replace(ECG, uv=ECG.uv * 1e6), "REDUCED GAIN"),
    "one wild lead": (replace(ECG, uv=ECG.uv * np.where(np.arange(12) == 9, 900, 1)[:, None]), "cut off at the edge"),
    "no filters": (replace(ECG, filters=Filters()), "Bandwidth not stated"),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_recording_is_drawn_with_nothing_measured(case):
    ecg, expected = AWKWARD[case]
    words = pdf_tools.text(render_pdf(ecg, bare_result(reasons=("too_few_beats",))))
    assert expected in words
    assert "Manual review needed" in words
    assert "No median beat" in words
    assert not {"None", "nan"} & set(words.split())


def test_missing_samples_are_a_gap_even_where_the_analysis_bridged_them():
    uv = np.repeat(ECG.uv, 2, axis=1)
    uv[1, 3000:5000] = np.nan
    strokes = pdf_tools.strokes(render_pdf(replace(ECG, uv=uv, sampling_hz=1000), POSITIVE))
    before, after = [points for _, points in strokes if len(points) > 100][-2:]
    assert (np.ptp(before[:, 0]), after[0, 0] - before[-1, 0]) == pytest.approx((75, 50), abs=0.1)


def test_an_electrode_offset_does_not_move_the_traces():
    def traces(ecg):
        strokes = pdf_tools.strokes(render_pdf(ecg, bare_result()))
        return np.concatenate([points[[0, -1]] for _, points in strokes if len(points) > 100])

    assert traces(replace(ECG, uv=ECG.uv + 17_000)) == pytest.approx(traces(ECG), abs=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"leads": {}},
        {"leads": dict.fromkeys(J_LEADS, LeadFinding("slur", qualifies=True))},
        {"leads": dict.fromkeys(J_LEADS, replace(NOTCH, jp_uv=1e7, st_end_ms=900.0))},
        {"beats": (), "bite": None},
        {"beats": POSITIVE.beats[:1]},
        {"evidence": Evidence()},
        {"evidence": replace(POSITIVE.evidence, strip_uv=None, loop=Loop(np.zeros((2, 40)), (30, 35)))},
        {"evidence": replace(POSITIVE.evidence, median_uv=np.full((12, 9), np.nan), loop=Loop(np.empty((2, 0)), None))},
    ],
)
@pytest.mark.parametrize("ecg", [ECG, MEDIAN_ONLY], ids=["strip", "median"])
def test_any_part_of_a_result_may_be_missing(ecg, changes):
    assert "Early repolarization pattern, inferior" in pdf_tools.text(render_pdf(ecg, replace(POSITIVE, **changes)), 2)


def test_the_noisiest_strip_stays_under_300_kb():
    noise = replace(ECG, uv=np.random.default_rng(0).normal(0, 700, (12, 20_000)), sampling_hz=2000)
    assert len(render_pdf(noise, bare_result())) < 300_000


def test_the_same_result_gives_the_same_bytes_from_any_thread(report):
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: render_pdf(ECG, POSITIVE), range(3))) == {report}


def test_a_sites_layout_and_sentences_are_used(tmp_path):
    (tmp_path / "report.toml").write_text('site_name = "St <b>Olav</b> (3)"\nrhythm_lead = "v5"\ncolour = false')
    (tmp_path / "statements.toml").write_text('verdict.positive = "Mønster i {leads}."', encoding="utf-8")
    layout = pickle.loads(pickle.dumps(load_layout(tmp_path / "report.toml")))
    pdf = render_pdf(ECG, POSITIVE, layout=layout, statements=load_statements(tmp_path / "statements.toml"))
    words = pdf_tools.text(pdf, 1)
    assert "St <b>Olav</b> (3)" in words
    assert "Mønster i leads II, III and aVF." in words
    assert words.split().count("V5") == 2
    assert all(len(set(colour)) == 1 for page in (1, 2) for colour, _ in pdf_tools.strokes(pdf, page))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('paper = "A3"', "paper must be A4 or Letter"),
        ('rhythm_lead = "V7"', "rhythm_lead must be one of"),
        ('colour = "no"', "colour must be true or false"),
        ("color = false", "did you mean colour"),
        ("site_name = 3", "site_name must be text"),
        ('extra_font = "absent.ttf"', "absent.ttf: No such file"),
        ('extra_font = "report.toml"', "is not a TrueType font"),
    ],
)
def test_a_wrong_layout_is_refused_when_loaded(tmp_path, line, message):
    (tmp_path / "report.toml").write_text(line)
    with pytest.raises(ConfigError, match=message):
        load_layout(tmp_path / "report.toml")
