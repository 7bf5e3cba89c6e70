"""Page 2 shows the evidence of an alert, and the details that page 1 leaves out."""

from dataclasses import replace

import numpy as np
import pytest

import jpeak
from jpeak.model import LEADS, Patient
from jpeak.report.pdf import render_pdf
from jpeak.statements import details, interpretation
from tests.report import pdf_tools
from tests.rules.drawn import beat, inferior, lateral, level_notch, notch, plain, rs

EARLIER_GREY = (68, 68, 68)
INJURED = {"V3": rs(600, 700, j=200, st=340, t=700), "V4": rs(600, 700, j=300, t=700), "II": plain(1000, j=-80)}


def report(leads, earlier=None):
    ecg, prior = (replace(beat(**each), patient=Patient("7")) if each else None for each in (leads, earlier))
    result = jpeak.analyze(ecg, prior=prior)
    return result, render_pdf(ecg, result)


def test_the_details_are_on_page_2_only():
    result, pdf = report(inferior(notch(250)))
    first, second = pdf_tools.text(pdf, 1), pdf_tools.text(pdf, 2)
    assert {"inferior_notch", "shanghai_points"} <= {each.code for each in details(result)}
    assert all(each.text in second and each.text not in first for each in details(result))
    assert all(each.text in first for each in interpretation(result))
    assert (second.count("distinct notch"), "ST levels" in second) == (3, False)


@pytest.fixture(scope="module")
def urgent():
    return report(INJURED)


def test_an_urgent_result_shows_each_leads_st_levels_under_its_name(urgent):
    words = pdf_tools.word_boxes(urgent[1])[1]
    top = next(top for text, _, top, *_ in words if text == "behind")
    below = sorted((box for box in words if box[2] > top + 3), key=lambda box: (round(box[2]), box[1]))
    names = [text for text, *_ in below if text in LEADS]
    levels = [float(text) for text, left, *_ in below if text[:2] in ("+0", "-0") and left < 200]
    assert names == list(LEADS)
    shown = dict(zip(names, zip(levels[:12], levels[12:], strict=True), strict=True))
    assert [shown[name] for name in ("II", "V1", "V3", "V4")] == [(-0.08, -0.08), (0, 0), (0.21, 0.27), (0.3, 0.3)]


def test_the_levels_of_the_leads_that_the_alert_names_are_bold(urgent):
    page = pdf_tools.run("pdftohtml", "-xml", "-stdout", "-f", 2, "-l", 2, "-", "page", pdf=urgent[1])
    assert urgent[0].priority_reasons == ("reciprocal_depression",)
    bold = [f"<b>{level}</b>" in page for level in ("+0.30", "-0.08", "+0.04", "+0.00")]
    assert bold == [True, True, False, False]


@pytest.mark.parametrize(("earlier_uv", "changed"), [(130, True), (280, False)])
def test_a_change_shows_the_earlier_median_under_this_one(earlier_uv, changed):
    result, pdf = report(lateral(level_notch(300)), lateral(level_notch(earlier_uv)))
    grey = [points for colour, points in pdf_tools.strokes(pdf, 2) if colour == EARLIER_GREY and len(points) > 4]
    assert ("jp_change" in result.priority_reasons, "Grey: the earlier ECG" in pdf_tools.text(pdf, 2)) == (changed,) * 2
    assert len(grey) == 8 * changed
    if changed:  # V6 is drawn last, and its J wave is to its R wave as it was in the earlier ECG
        x_mm, y_mm = grey[-1].T
        peak, baseline_mm = y_mm.argmin(), y_mm[0]
        at_jp_mm = np.interp(x_mm[peak] + (x_mm[peak] - x_mm[0]) * 34 / 44, x_mm, y_mm)
        assert (baseline_mm - at_jp_mm) / (baseline_mm - y_mm[peak]) == pytest.approx(130 / 1200, abs=0.01)
