"""What the limit of a change allows for, and when an alert only repeats the earlier ECG's."""

from dataclasses import replace

import pytest

from jpeak.analysis.prior import as_prior, compare
from tests.rules.drawn import analysed, inferior, lateral, lead, level_notch, notch, plain, rs, scaled


def compared(now, then, measured=None, **earlier):
    """`measured` replaces measurements of this ECG, and `earlier` fields of the prior."""
    result = analysed(**now)
    result = replace(result, measurements=replace(result.measurements, **measured or {}))
    return compare(result, replace(as_prior(analysed(**then)), **earlier))


@pytest.mark.parametrize(
    ("place", "measured", "earlier", "limit_uv"),
    [
        pytest.param(lateral, {"hr_bpm": 44}, {"hr_bpm": 120}, 135, id="a slower rate"),
        pytest.param(lateral, {"hr_bpm": 120}, {"hr_bpm": 44}, 85, id="but not a quicker one"),
        pytest.param(inferior, {"qrs_axis_deg": 90}, {"qrs_axis_deg": 30}, 145, id="a turn of the axis"),
        pytest.param(inferior, {"qrs_axis_deg": 170}, {"qrs_axis_deg": -170}, 105, id="the short way round"),
        pytest.param(lateral, {"qrs_axis_deg": 90}, {"qrs_axis_deg": 30}, 85, id="but not in the chest leads"),
    ],
)
def test_the_limit_allows_for_the_rate_and_the_axis(place, measured, earlier, limit_uv):
    def has_changed(by_uv):
        result = compared(place(level_notch(130 + by_uv)), place(level_notch(130)), measured, **earlier)
        return "jp_change" in result.priority_reasons

    assert [has_changed(limit_uv + 4), has_changed(limit_uv - 4)] == [True, False]


@pytest.mark.parametrize(
    ("r_uv", "earlier_r_uv", "limit_uv"),
    [
        pytest.param(1800, 1200, 1.5 * 130 + 85, id="a J wave grows with R"),
        pytest.param(2400, 800, 2 * 130 + 85, id="up to twice"),
        pytest.param(800, 1200, 130 + 85, id="but a smaller R lowers no limit"),
    ],
)
def test_the_limit_allows_for_the_r_amplitude(r_uv, earlier_r_uv, limit_uv):
    then = lateral(level_notch(130, earlier_r_uv))
    results = (compared(lateral(level_notch(limit_uv + uv, r_uv)), then) for uv in (5, -5))
    assert [each.priority_reasons for each in results] == [("jp_change",), ()]


@pytest.mark.parametrize(
    ("jp_uv", "filtered", "changed"), [(230, True, True), (224, True, False), (208, False, True), (202, False, False)]
)
def test_both_traces_are_smoothed_if_only_one_was_filtered(jp_uv, filtered, changed):
    result = compared(lateral(notch(jp_uv, st=80)), lateral(notch(120, st=80)), low_bandwidth=filtered)
    assert bool(result.prior.changed_leads) == changed


@pytest.mark.parametrize(("st_uv", "changed"), [(63, True), (67, False)])
def test_a_rise_of_the_st_segment_is_taken_off_the_growth(st_uv, changed):
    # The J wave grows by 150 uV, and the ST segment after it has a mean of `st_uv` from 10 to 22 ms after Jt.
    raised = lead(*level_notch(280)[4:9], (92, st_uv - 64), (122, st_uv + 56), t=600)
    result = compared(lateral(raised), lateral(level_notch(130, st=0)))
    assert bool(result.prior.changed_leads) == changed


@pytest.mark.parametrize(("until_ms", "changed"), [(76, True), (78, False)])
def test_the_traces_are_compared_just_after_jp_too(until_ms, changed):
    broad = lead((40, 1200), (60, 30), (70, 260), (100, 230), (112, 0), st=80)
    narrow = lead((40, 1200), (60, 30), (70, 260), (until_ms, 250), (until_ms + 2, 120), (100, 120), (112, 0), st=80)
    assert bool(compared(lateral(broad), lateral(narrow)).prior.changed_leads) == changed


@pytest.mark.parametrize(("late_ms", "shift_ms"), [(12, 12), (14, 12)])
def test_the_traces_are_shifted_by_12_ms_at_the_most(late_ms, shift_ms):
    earlier = as_prior(analysed(**lateral(level_notch(130))))
    assert {len(trace) for trace in earlier.traces_uv.values()} == {90}  # 180 ms, which the service stores
    traces_uv = {name: (0,) * (late_ms // 2) + trace[: -late_ms // 2] for name, trace in earlier.traces_uv.items()}
    result = compare(analysed(**lateral(level_notch(300))), replace(earlier, traces_uv=traces_uv))
    assert result.evidence.prior_start_ms == -shift_ms


def test_no_change_rests_on_limb_leads_whose_cables_may_have_been_swapped():
    swapped = {"I": scaled(plain(600), -1)}
    grown, small = inferior(level_notch(190)), inferior(plain(end=60))
    results = (compared(grown, small), compared(grown | swapped, small), compared(grown, small | swapped))
    assert [each.priority_reasons for each in results] == [("jp_change",), (), ()]


HIGH = lateral(level_notch(250, st=0))


def injured(j_uv):
    return dict.fromkeys(("V3", "V4"), rs(900, 1900, j=j_uv, t=1000)) | {"V5": plain(t=-200), "V6": plain(t=-200)}


def excluded_giant(jp_uv):
    return {"V1": rs(end=130), "V2": rs(300, 1300, end=130), **lateral(level_notch(jp_uv))}


@pytest.mark.parametrize(
    ("now", "then", "priority", "is_new"),
    [
        pytest.param(HIGH, HIGH, "high", False, id="the same again"),
        pytest.param(HIGH, lateral(level_notch(190, st=0)), "high", True, id="no alert then"),
        pytest.param(HIGH | inferior(level_notch(220)), HIGH | inferior(level_notch(180)), "high", True, id="one more"),
        pytest.param(lateral(level_notch(400, st=0)), HIGH, "high", True, id="it has grown"),
        pytest.param(excluded_giant(560), excluded_giant(500), "high", False, id="a giant J wave as it was"),
        pytest.param(excluded_giant(620), excluded_giant(500), "high", True, id="one that has grown"),
        pytest.param(injured(270), injured(200), "urgent", False, id="ST levels as they were"),
        pytest.param(injured(280), injured(200), "urgent", True, id="moved by 75 uV"),
        pytest.param(injured(490), injured(400), "urgent", False, id="a larger elevation as it was"),
        pytest.param(injured(510), injured(400), "urgent", True, id="moved by a quarter"),
        pytest.param(lateral(level_notch(150)), lateral(level_notch(150)), None, None, id="no alert"),
    ],
)
def test_an_alert_is_new_unless_it_repeats_the_earlier_one_and_keeps_its_priority(now, then, priority, is_new):
    result, alone = compared(now, then), analysed(**now)
    assert (result.priority, result.priority_new) == (priority, is_new)
    assert (alone.priority, alone.priority_new) == (priority, True if priority else None)
    assert any("same alert" in sentence for sentence in result.to_dict()["statements"]) == (is_new is False)


def test_an_alert_is_new_after_a_prior_that_an_earlier_release_stored():
    assert compared(HIGH, HIGH, priority_reasons=(), st_uv={}, distinct_leads=(), jt_ms={}).priority_new
