"""Giant J waves: the dome that runs into the R wave, what only looks like one, and the signs of hypothermia."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpeak
from tests.rules.drawn import analysed, inferior, lateral, lbbb, lead, normal, notch, plain, rbbb, rs, slur, strip

RIGHT = ("V1", "V2", "V3")


def dome(r=1000, jo=650, jp=700, r_ms=40, delay_ms=28, half_fall_ms=16):
    """It starts in the upper half of R, where a smaller notch is part of the R wave."""
    jp_ms = r_ms + delay_ms
    return lateral(lead((r_ms, r), (r_ms + delay_ms / 2, jo), (jp_ms, jp), (jp_ms + 2 * half_fall_ms, 0)))


def soon(delay_ms, jo=650, jp=700):
    return dome(jp / 0.7, jo, jp, r_ms=56, delay_ms=delay_ms, half_fall_ms=20)


def shoulder(uv_per_ms):
    """A pause in the upper half of an R wave that falls 40 uV/ms."""
    return lateral(lead((40, 1200), (52, 720), (68, 720 - 16 * uv_per_ms), (92, 0)))


def under_s_wave(*corners):
    return dome() | dict.fromkeys(RIGHT, lead((20, 200), *corners))


def after_spikes(first_uv, last_uv=720):
    """Smoothing takes about 50 uV from the rise of a spike."""
    return lateral(
        lead((25, 1200), (35, 500), (43, 500 + first_uv), (51, 400), (59, 650), (67, 300), (75, last_uv), (88, 0))
    )


def is_giant(leads):
    result = analysed(**leads)
    assert ("giant_j_wave" in result.priority_reasons) == ("giant_j_wave" in result.affected_leads)
    return "giant_j_wave" in result.priority_reasons


@pytest.mark.parametrize(
    ("counts", "fails"),
    [
        pytest.param(dome(560, 320, 365), dome(560, 320, 340), id="large"),
        pytest.param(shoulder(4.5), shoulder(5.2), id="a level top"),
        pytest.param(soon(12), soon(10), id="well after the R peak"),
        pytest.param(dome(half_fall_ms=8), dome(half_fall_ms=7), id="no spike"),
        pytest.param(*(dome(500, 330, 700, half_fall_ms=ms) for ms in (20, 17)), id="broader if taller than a low R"),
        pytest.param(*(lateral(notch(1300, jo=uv)) for uv in (540, 610)), id="unless it stands apart from R"),
        pytest.param(dome(half_fall_ms=65), dome(half_fall_ms=73), id="no raised ST segment"),
        pytest.param(*(dome(r_ms=50, delay_ms=16, half_fall_ms=ms) for ms in (9.5, 8)), id="broad"),
        pytest.param(dome(jo=750, jp=800), dome(jo=830, jp=880), id="after a trough"),
        pytest.param(*(dome(jo=880, jp=930, half_fall_ms=ms) for ms in (22, 19)), id="or it outlasts the S of V1"),
        pytest.param(dome(860, 550, 1600), dome(740, 550, 1600), id="at most twice as tall as R"),
        pytest.param(*(dome(r_ms=ms, delay_ms=22, half_fall_ms=12) for ms in (64, 72)), id="after a prompt R"),
        pytest.param(*(under_s_wave((ms, -1200), (ms + 20, 0)) for ms in (60, 68)), id="after the S wave of V1"),
        pytest.param(
            *(under_s_wave((40, -1200), (46, -uv), (76, -uv), (90, 0)) for uv in (900, 1020)), id="once that has fallen"
        ),
    ],
)
def test_each_limit_of_a_dome(counts, fails):
    assert [analysed(**leads).leads["V5"].qualifies for leads in (counts, fails)] == [True, False]


@pytest.mark.parametrize(
    ("leads", "verdict", "borderline"),
    [
        (lateral(slur(1170, r=2500, end=110)), "positive", False),
        (lateral(slur(1196, r=2500, end=110)), "positive", True),
        (lateral(slur(1304, r=2500, end=110)), "negative", True),
        (lateral(slur(1318, r=2500, end=110)), "negative", False),
        (dome(half_fall_ms=9), "positive", True),
        (shoulder(1.2), "positive", True),
        (shoulder(7.4), "negative", True),
        (shoulder(7.9), "negative", False),
        (soon(14), "positive", False),
        (soon(13), "positive", True),
        (soon(10), "negative", True),
        (soon(9), "negative", False),
    ],
)
def test_a_wave_near_a_limit_is_borderline(leads, verdict, borderline):
    result = analysed(**leads)
    assert (result.verdict, result.borderline) == (verdict, borderline)


@pytest.mark.parametrize(
    ("distinct", "subtle"),
    [
        pytest.param(dome(560, 320, 357.3), dome(560, 320, 356.2), id="safely a dome"),
        pytest.param(soon(13, 520, 560), soon(13, 480, 520), id="or very tall"),
    ],
)
def test_a_dome_that_barely_counts_is_subtle(distinct, subtle):
    assert [analysed(**leads).pattern_grade for leads in (distinct, subtle)] == ["distinct", "subtle"]


def test_a_dome_is_a_notch_if_it_rises_and_a_slur_if_it_is_level():
    found = [analysed(**leads).leads["V5"] for leads in (dome(), shoulder(0))]
    assert [(each.shape, each.distinct) for each in found] == [("notch", True), ("slur", True)]
    assert [each.visible_uv for each in found] == pytest.approx([700, 720], abs=10)


@pytest.mark.parametrize(
    ("giant", "other"),
    [
        pytest.param(after_spikes(140), after_spikes(170), id="not the last of three spikes"),
        pytest.param(after_spikes(140, 520), after_spikes(170, 520), id="even in the lower half of R"),
        pytest.param(lateral(notch(480)), lateral(notch(460)), id="about 0.5 mV"),
        pytest.param(
            dict.fromkeys(("V5", "V6"), notch(600)), dict.fromkeys(("V4", "V6"), notch(600)), id="in contiguous leads"
        ),
        pytest.param(lateral(notch(600, 400, 530)), lateral(notch(600, 400, 560)), id="above the ST segment"),
        pytest.param(
            *(lateral(lead((40, 2000), (56, 600), (76, uv), (96, 0))) for uv in (540, 250)), id="a slur by what shows"
        ),
    ],
)
def test_each_limit_of_a_giant_j_wave(giant, other):
    assert [is_giant(giant), is_giant(other)] == [True, False]


def test_a_giant_j_wave_is_high_whatever_the_verdict_and_the_criteria():
    wide = analysed(V1=rs(end=130), V2=rs(300, 1300, end=130), **lateral(notch(600)))
    assert (wide.verdict, wide.priority, wide.priority_reasons) == ("excluded", "high", ("giant_j_wave",))
    assert wide.affected_leads["giant_j_wave"] == ("V4", "V5", "V6")
    for criteria in ("consensus-strict", "moilanen-3", "glasgow"):
        assert "giant_j_wave" in analysed(criteria, **dome()).priority_reasons


NOTCHED_LBBB = lead((70, 1200), (90, 550), (112, 800), (150, 0), t=-200)


@pytest.mark.parametrize(
    "leads",
    [
        pytest.param(lateral(lead((20, 400), (45, -400), (75, 800), (100, 0))), id="rSR'"),
        pytest.param(lateral(lead((20, 900), (45, -100), (75, 600), (100, 0))), id="RsR'"),
        pytest.param(lateral(lead((20, 250), (40, 100), (70, 1100), (100, 0))), id="rR'"),
        pytest.param(lateral(lead((30, 1000), (38, 650), (46, 900), (84, 0))), id="a notched R peak"),
        pytest.param(lateral(lead((30, 1000), (44, 700), (52, 850), (58, 600), (64, 750), (76, 0))), id="fragments"),
        pytest.param(rbbb(), id="RBBB"),
        pytest.param(rbbb() | {"II": lead((30, 900), (60, 100), (105, 700), (140, 0))}, id="RBBB with a late R in II"),
        pytest.param(lbbb(), id="LBBB"),
        pytest.param(lbbb() | lateral(NOTCHED_LBBB), id="LBBB with a notched R"),
    ],
)
def test_what_only_looks_like_a_giant_j_wave(leads):
    result = analysed(**leads)
    assert (result.verdict != "positive", result.priority) == (True, None)


def loudness(result):
    """Each of these may only rise as a J wave grows."""
    return (
        (result.verdict == "positive") + (result.verdict == "positive" and not result.borderline),
        [None, "subtle", "distinct"].index(result.pattern_grade),
        [None, "high", "urgent"].index(result.priority),
    )


@given(
    st.sampled_from([inferior, lateral]),
    st.integers(700, 2500),
    st.lists(st.floats(0.05, 0.95), min_size=2, max_size=2).map(sorted),
    st.floats(0.1, 0.45),
    st.integers(8, 20),
    st.integers(14, 36),
    st.sampled_from([0, 80]),
)
def test_a_larger_notch_never_gets_a_quieter_answer(place, r_uv, of_r, jo_fraction, rise_ms, fall_ms, st_uv):
    def answer(jp_uv):
        corners = (64, jo_fraction * jp_uv), (64 + rise_ms, jp_uv), (64 + rise_ms + fall_ms, 0)
        return loudness(analysed(**place(lead((40, r_uv), *corners, st=st_uv))))

    smaller, larger = (answer(fraction * r_uv) for fraction in of_r)
    assert all(before <= after for before, after in zip(smaller, larger, strict=True))


@given(st.integers(900, 2500), st.floats(0.55, 0.72), st.floats(0.02, 0.6), st.integers(20, 36), st.integers(12, 25))
def test_a_broad_notch_high_on_r_is_giant_however_large(r_uv, jo_of_r, rise_of_r, delay_ms, half_fall_ms):
    assert is_giant(dome(r_uv, jo_of_r * r_uv, (jo_of_r + rise_of_r) * r_uv, 40, delay_ms, half_fall_ms))


def cold(rr_ms=1100, t_end_ms=520, **leads):
    leads = normal() | (leads or lateral(notch()))
    return jpeak.analyze(
        strip(rr_ms, **{name: [*each[:-2], (t_end_ms - 80, 300), (t_end_ms, 0)] for name, each in leads.items()})
    )


@pytest.mark.parametrize(
    ("like", "unlike"),
    [
        pytest.param({"rr_ms": 1040}, {"rr_ms": 960}, id="under 60 a minute"),
        pytest.param({"t_end_ms": 496}, {"t_end_ms": 464}, id="a QTc of 480 ms"),
        pytest.param({"V5": notch(), "V6": notch()}, {"V5": notch(), "V6": plain()}, id="J waves in two leads"),
    ],
)
def test_osborn_like_is_j_waves_with_a_slow_rate_and_a_long_qt(like, unlike):
    assert ["osborn_like" in cold(**each).cautions for each in (like, unlike)] == [True, False]


@pytest.mark.parametrize(
    ("t_end_ms", "advice"), [(440, "usually an incidental"), (468, "rest of the ECG"), (520, "check the temperature")]
)
def test_a_long_qt_is_never_called_incidental(t_end_ms, advice):
    said = " ".join(cold(t_end_ms=t_end_ms).to_dict()["statements"])
    assert (advice in said, "incidental" in said) == (True, t_end_ms == 440)


@pytest.mark.parametrize(("t_uv", "osborn"), [(90, True), (70, False)])
def test_a_t_wave_that_peaks_after_the_qt_limit_is_long_though_its_end_is_not_found(t_uv, osborn):
    late = {
        name: [*corners[:-3], (220, 0), (300, 50), (380, 0), (480, 0), (560, t_uv), (640, 0)]
        for name, corners in (normal() | lateral(notch())).items()
    }
    assert ("osborn_like" in jpeak.analyze(strip(1100, **late)).cautions) == osborn


def test_spikes_before_the_tallest_count_as_fragments():
    spikes = lead((25, 900), (33, 600), (41, 950), (49, 550), (57, 800), (65, 450), (71, 650), (84, 0))
    assert "giant_j_wave" not in analysed(**lateral(spikes)).priority_reasons
