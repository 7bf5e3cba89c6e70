"""The ECG page in a browser: calipers, zoom, overlays and keys."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import find_peaks

from jpeak.batch.options import Analysis, criteria_sets
from jpeak.review.folder.study import bind, open_study
from samples.writers import write_dicom
from tests.commands import rows_of
from tests.review.browser import LAPTOP, PHONE, TABLET, TABLET_ON_ITS_SIDE, assert_accessible, served, sign
from tests.review.cases import regular_ecg, unreadable_ecg
from tests.service.harness import make_ecg


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ecgs")
    ecgs = {"regular": regular_ecg(1), "prior": make_ecg(2, patient_id="P1", day=5), "flat": unreadable_ecg(3)}
    ecgs["first"] = make_ecg(4, patient_id="P1", day=1, shape="none")
    for name, ecg in ecgs.items():
        (folder / f"{name}.dcm").write_bytes(write_dicom(ecg))
    return folder


@pytest.fixture(scope="module")
def link(folder):
    with bind(0) as listener:
        analysis = Analysis(criteria_sets(["consensus"]))
        host = open_study([str(folder)], analysis, listener.getsockname()[1], reader="One", jobs=1)
        with served(host, listener) as url:
            yield f"{url}/?token={host.study.token}"


def open_ecg(page, link, name="regular"):
    page.goto(link)
    page.locator(f"tr:has-text('{name}.dcm') a").click()
    page.wait_for_selector("#decision[data-ready]")
    return page


def on_screen(paper, trace):
    """The points of a drawn trace, in pixels of the window."""
    points = np.array(re.findall(r"-?\d+", trace.get_attribute("d")), float).reshape(-1, 2).cumsum(axis=0)
    box = paper.bounding_box()
    return points * box["width"] / float(paper.get_attribute("viewBox").split()[2]) + (box["x"], box["y"])


def measure(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
    return reading(page)


def reading(page):
    return [float(number) for number in re.findall(r"-?[\d.]+", page.inner_text("#measured").replace("−", "-"))]


@pytest.mark.parametrize("zoom_steps", [0, 3])
def test_the_calipers_measure_a_known_rr_interval_and_the_calibration_pulse(new_tab, link, zoom_steps):
    page = open_ecg(new_tab(), link)
    paper = page.locator("#traces .paper")
    fitted_px = paper.bounding_box()["width"]
    for _ in range(zoom_steps):
        page.keyboard.press("+")
    assert paper.bounding_box()["width"] == pytest.approx(fitted_px * (3 if zoom_steps else 1), abs=50)
    page.evaluate("document.querySelector('.viewport').scrollTo(0, 0)")
    pulse, lead_i = (on_screen(paper, paper.locator(".trace").nth(index)) for index in (0, 1))
    assert measure(page, pulse[1], pulse[3]) == pytest.approx([200, 1], rel=0.02)
    r_waves = lead_i[find_peaks(-lead_i[:, 1], prominence=0.6 * np.ptp(lead_i[:, 1]))[0]]
    ms, _, bpm = measure(page, r_waves[0], r_waves[1])
    assert (ms, bpm) == (pytest.approx(800, abs=4), 75)
    page.keyboard.press("ArrowRight")
    assert reading(page)[0] == ms + 1
    mv = reading(page)[1]
    for presses in (1, 2, 3):
        page.keyboard.press("ArrowUp")
        assert reading(page)[1] == pytest.approx(mv + 0.005 * presses)
    assert measure(page, r_waves[1], r_waves[2])[0] == pytest.approx(1600, abs=4)  # the same caliper, by its handle


def test_the_calipers_on_an_enlarged_beat_find_the_simulated_j_wave(new_tab, link):
    page = open_ecg(new_tab(), link)
    paper = page.get_by_role("img", name="Median beat of lead II", exact=True)
    paper.scroll_into_view_if_needed()
    beat = on_screen(paper, paper.locator("svg > .trace"))
    r_peak, j_peak = beat[find_peaks(-beat[:, 1], prominence=5)[0][:2]]
    assert measure(page, (r_peak[0], beat[0, 1]), j_peak) == [pytest.approx(36, abs=3), pytest.approx(0.2, abs=0.015)]


def test_overlays_and_views_are_a_key_or_a_click_away(new_tab, link):
    page = open_ecg(new_tab(), link)
    assert page.locator(".single-beats .trace:visible, .prior-beat .trace:visible").count() == 0
    page.keyboard.press("b")
    page.keyboard.press("p")
    page.reload()
    page.wait_for_selector(".prior-beat")
    assert page.locator(".prior-beat .trace:visible").count() == 8
    assert page.locator(".single-beats .trace:visible").count() >= 8 * 10
    page.get_by_role("button", name="Prior ECG").click()
    page.wait_for_selector("text=Prior ECG, recorded 2025-03-05")
    page.get_by_role("button", name="12 × 1").click()
    page.wait_for_selector(".prior-mark", state="detached")
    assert " ".join(page.locator("#traces text").all_text_contents()) == "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"


def test_a_key_signs_only_a_chosen_verdict_and_never_while_held_or_typing(new_tab, link, folder):
    page = open_ecg(new_tab(), link, "flat")
    assert "token" not in page.url
    page.keyboard.press("c")  # a manual review has no verdict to confirm
    page.wait_for_selector(".pressed", state="detached")
    page.keyboard.press("4")
    page.dispatch_event("body", "keydown", {"key": "c", "repeat": True})
    page.keyboard.type("tcables 1")
    page.keyboard.press("Escape")
    assert not (folder / "labels.csv").exists()
    sign(page)
    assert [(row["er_label"], row["comment"]) for row in rows_of(folder / "labels.csv")] == [("borderline", "cables 1")]
    assert "Saved for ID P3: indeterminate" in page.inner_text(".notice")
    assert page.inner_text("#sign span") == "Confirm and save"
    page.select_option("[name=lead-V5]", "slur")
    expect(page.locator("#sign span")).to_have_text("Preview and save")
    assert page.inner_text("#outlook") == "Your leads: V5 slur."


@pytest.mark.parametrize("device", [LAPTOP, TABLET, TABLET_ON_ITS_SIDE], ids=["laptop", "upright", "sideways"])
def test_axe_finds_no_fault_and_the_decision_is_in_view(new_tab, link, device):
    page = new_tab(device)
    page.goto(link)
    assert_accessible(page)
    assert_accessible(open_ecg(page, link))
    button = page.locator("#sign").bounding_box()
    assert button["y"] + button["height"] <= device["viewport"]["height"]


def test_nothing_is_wider_than_a_phone(new_tab, link):
    page = new_tab(PHONE)
    page.goto(link)
    assert_accessible(page)
    assert_accessible(open_ecg(page, link))


def test_a_click_in_the_timeline_overlays_that_ecgs_median(new_tab, link):
    page = open_ecg(new_tab(), link)
    drawn = {}
    for day in ("01", "05"):
        button = page.get_by_role("button", name=f"Overlay 2025-03-{day}")
        button.click()
        expect(button).to_have_attribute("aria-pressed", "true")
        assert page.inner_text(".swatch.prior span") == f"ECG of 2025-03-{day} 09:30"
        drawn[day] = page.locator(".prior-beat .trace:visible").first.get_attribute("d")
    assert drawn["01"] != drawn["05"]
    button.click()
    assert page.locator(".prior-beat .trace:visible").count() == 0
