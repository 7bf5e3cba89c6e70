"""Fibrillation and flutter, and their waves on the end of the QRS."""

from dataclasses import replace

import numpy as np
import pytest

import jpeak
from jpeak.analysis.checks.rhythm import flutter_wave_uv
from jpeak.analysis.pipeline import examine
from tests.rules.drawn import STRIP_MS, added, lateral, lead, normal, notch, rs, strip, wobble_uv


def uneven_onsets_ms(rr_ms, change_ms):
    onsets_ms = 400 + np.cumsum([0, *(rr_ms + change_ms / 2 * (-1) ** at for at in range(20))])
    return onsets_ms[onsets_ms < 9500]


def is_irregular(rr_ms=800, change_ms=100, beats=20, p_uv=0, pr_ms=160):
    onsets_ms = uneven_onsets_ms(rr_ms, change_ms)[:beats]
    ecg = strip(onsets_ms=onsets_ms, **normal(p=[(-pr_ms, 0), (30 - pr_ms, p_uv), (60 - pr_ms, 0)], t=60))
    ecg = added(ecg, 30 * wobble_uv(50), ("II", "V1"))
    return "irregular_rhythm" in jpeak.analyze(replace(ecg, uv=ecg.uv[:, : int(onsets_ms[-1] + 600) // 2])).cautions


@pytest.mark.parametrize(
    ("irregular", "other"),
    [
        pytest.param({"change_ms": 46}, {"change_ms": 36}, id="RR changes by a twentieth"),
        pytest.param({"beats": 5}, {"beats": 4}, id="in four intervals"),
        pytest.param({"p_uv": 40}, {"p_uv": 46}, id="without a P wave that repeats"),
        pytest.param({"p_uv": 100, "pr_ms": 330}, {"p_uv": 100, "pr_ms": 280}, id="shortly before the QRS"),
        pytest.param(*({"rr_ms": ms, "p_uv": 100, "pr_ms": 360} for ms in (860, 940)), id="or, in a slow rhythm"),
        pytest.param(*({"rr_ms": 1100, "p_uv": 100, "pr_ms": ms} for ms in (458, 440)), id="after a long PR"),
        pytest.param(*({"rr_ms": 1100, "p_uv": uv, "pr_ms": 400} for uv in (15, 19)), id="where a small P wave shows"),
    ],
)
def test_each_limit_of_an_irregular_rhythm(irregular, other):
    assert [is_irregular(**irregular), is_irregular(**other)] == [True, False]


def flutter(uv=100, cycle_ms=220, rr_ms=880, wobble=0, **leads):
    """A wave in the inferior leads that is at its trough at the first QRS onset."""
    wave_uv = uv * (1 - np.cos(2 * np.pi * (STRIP_MS - 400) / cycle_ms))
    return added(strip(rr_ms, **normal(p=[], t=20) | leads), wave_uv + wobble * wobble_uv(40), ("II",))


def cycles(each_beat):
    return {"cycle_ms": 250, "rr_ms": 250 * each_beat, "wobble": 55}


@pytest.mark.parametrize(
    ("found", "other"),
    [
        pytest.param({"uv": 50}, {"uv": 42}, id="as large as a J wave"),
        pytest.param(*({"cycle_ms": ms, "rr_ms": 1500} for ms in (175, 150)), id="up to 350 a minute"),
        pytest.param(*({"cycle_ms": ms, "rr_ms": 1500} for ms in (290, 330)), id="down to 200"),
        pytest.param({"wobble": 78}, {"wobble": 98}, id="it repeats"),
        pytest.param(cycles(3) | {"wobble": 30}, cycles(3) | {"wobble": 48}, id="closely, at three cycles a beat"),
        pytest.param(cycles(2), cycles(2.5), id="as in a quick sinus rhythm, but not at two"),
        pytest.param(cycles(4), cycles(3.2), id="or four"),
    ],
)
def test_each_limit_of_flutter(found, other):
    assert ["flutter" in jpeak.analyze(flutter(**each)).reasons for each in (found, other)] == [True, False]


def test_flutter_is_measured_only_if_enough_of_the_strip_lies_outside_the_qrs():
    exam = examine(flutter(100, 250, 1000), "jpeak", "multilead", "auto")
    qrs = exam.beat.qrs
    sizes_uv = [
        flutter_wave_uv(exam.signals.beats, replace(qrs, end=qrs.onset + ms // 2), False) for ms in (90, 650, 660)
    ]
    assert (sizes_uv[0], sizes_uv[1] > 0, sizes_uv[2]) == (pytest.approx(100, abs=3), True, 0)


def raised_by(uv):
    return lead((40, 1000), (84, uv), t=uv, p=[])


def test_flutter_waves_are_no_st_elevation():
    # The flutter wave is near its crest at the J point, 0.12 mV above the level at the QRS onset.
    alone, injured = (jpeak.analyze(flutter(80, 250, 1000, II=raised_by(uv))) for uv in (0, 170))
    assert alone.amplitudes["II"].j_uv > 100
    assert [(each.priority, "st_elevation" in each.cautions) for each in (alone, injured)] == [
        (None, False),
        ("urgent", True),
    ]


@pytest.mark.parametrize(("j_uv", "elevated"), [(400, True), (350, False)])
def test_the_last_t_wave_is_not_taken_off_as_a_flutter_wave(j_uv, elevated):
    # Three times the flutter wave's 80 uV is taken off, and not the T wave's 700.
    raised = rs(600, 700, j=j_uv, t=700, p=[])
    result = jpeak.analyze(flutter(80, 250, 500, V3=raised, V4=raised))
    assert ("flutter" in result.reasons, "V3" in result.affected_leads.get("st_elevation", ())) == (True, elevated)


def with_atrial_waves(uv=250, rr_ms=800, span_ms=(-180, -10), jp_uv=104):
    """Faint lateral notches, after a wave that is upright in one beat and inverted in the next."""
    waves = ([(span_ms[0], 0), (sum(span_ms) / 2, sign * uv), (span_ms[1], 0)] for sign in (1, -1) * 10)
    beats = dict(enumerate(lateral(notch(jp_uv, t=100, p=each)) for each in waves))
    return jpeak.analyze(strip(onsets_ms=uneven_onsets_ms(rr_ms, 60), odd_beats=beats, **normal(p=[], t=100)))


@pytest.mark.parametrize(
    ("doubted", "believed"),
    [
        pytest.param({"uv": 170}, {"uv": 140}, id="larger than a J wave"),
        pytest.param(*({"uv": uv, "span_ms": (-120, -60)} for uv in (182, 170)), id="once smoothed"),
        pytest.param({"rr_ms": 660}, {"rr_ms": 540}, id="in a rhythm slow enough to show them"),
        pytest.param({"span_ms": (-220, -140)}, {"span_ms": (-250, -170)}, id="shortly before the QRS"),
        pytest.param({"jp_uv": 104}, {"jp_uv": 130}, id="unless the J wave is well over its limit"),
    ],
)
def test_atrial_waves_are_no_j_waves(doubted, believed):
    results = [with_atrial_waves(**each) for each in (doubted, believed)]
    assert [(each.verdict, each.reasons) for each in results] == [("manual_review", ("flutter",)), ("positive", ())]
