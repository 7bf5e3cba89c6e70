"""Faults of the signal: coarse steps, clipping, lost and noisy leads, a wrong gain, and the wrong polarity."""

from dataclasses import replace

import numpy as np
import pytest

import jpeak
from jpeak.analysis.checks.resolution import clipped_leads, step_uv
from tests.analysis import stress
from tests.rules.drawn import (
    STRIP_MS,
    added,
    analysed,
    beat,
    lateral,
    lead,
    normal,
    notch,
    plain,
    rs,
    scaled,
    strip,
    wobble_uv,
)

POSITIVE = added(strip(**lateral(notch())), 10 * wobble_uv(40))


def in_steps(ecg, uv):
    return replace(ecg, uv=(ecg.uv / uv).round() * uv)


@pytest.mark.parametrize(
    ("uv", "reasons", "cautions"),
    [
        (11, (), ()),
        (13, (), ("coarse_resolution",)),
        (28, (), ("coarse_resolution",)),
        (32, ("coarse_resolution",), ()),
    ],
)
def test_coarse_steps_are_a_caution_and_then_a_reason_but_never_clipping(uv, reasons, cautions):
    result = jpeak.analyze(in_steps(POSITIVE, uv))
    assert (result.verdict, result.reasons, result.cautions) == (
        "manual_review" if reasons else "positive",
        reasons,
        cautions,
    )


def test_steps_that_a_wrong_gain_enlarged_are_not_named():
    ecg = in_steps(POSITIVE, 8)
    assert jpeak.analyze(replace(ecg, uv=5 * ecg.uv)).reasons == ("implausible_gain",)


def test_the_step_is_that_of_the_typical_lead_and_ignores_rounding_errors():
    uv = in_steps(POSITIVE, 20).uv + 0.001 * wobble_uv(2)
    uv[0] = POSITIVE.uv[0]
    assert (step_uv(uv), step_uv(0 * uv)) == (pytest.approx(20, abs=0.01), 0)
    assert [step_uv(np.tile([0, tiny_uv, 5], (12, 9))) < 1 for tiny_uv in (0.011, 0.009)] == [True, False]


def is_clipped(samples=8, uv_per_ms=50, top_uv=1000, beats=2, step_uv=1, sampling_hz=500):
    """Whether a lead is clipped that runs into a level at this slope, and stays there for so many samples."""
    rise_uv = np.maximum(0, top_uv - uv_per_ms * 1000 / sampling_hz * np.arange(100, 0, -1))
    lead_uv = np.tile(np.concatenate([np.zeros(300), rise_uv, np.full(samples, top_uv), rise_uv[::-1]]), beats)
    rows_uv = np.tile(lead_uv - np.linspace(0, 1, len(lead_uv)) * (lead_uv == 0), (12, 1))
    upward, downward = (clipped_leads(sign * rows_uv, sampling_hz, step_uv).tolist() for sign in (1, -1))
    assert upward == downward == upward[:1] * 12
    return upward[0]


@pytest.mark.parametrize(
    ("clipped", "other"),
    [
        pytest.param(*({"samples": count, "sampling_hz": 250} for count in (3, 2)), id="three samples"),
        pytest.param(*({"samples": count, "sampling_hz": 1000} for count in (6, 5)), id="and 6 ms"),
        pytest.param(*({"samples": count, "step_uv": 45, "uv_per_ms": 150} for count in (9, 8)), id="more if coarse"),
        pytest.param({"uv_per_ms": 13}, {"uv_per_ms": 11}, id="from a steep slope"),
        pytest.param(*({"uv_per_ms": uv, "step_uv": 20} for uv in (43, 37)), id="steeper if coarse"),
        pytest.param({"top_uv": 215}, {"top_uv": 185}, id="far from the usual level"),
        pytest.param(*({"beats": count} for count in (2, 1)), id="in two beats"),
    ],
)
def test_each_limit_of_clipping(clipped, other):
    assert [is_clipped(**clipped), is_clipped(**other)] == [True, False]


def sized(uv):
    return rs(uv / 2, uv / 2)


def dropping_out(beats, uv=10, full_uv=1300, rr_ms=1000):
    return strip(rr_ms, V3=sized(full_uv), odd_beats={at: {"V3": sized(uv)} for at in range(beats)})


def missing(fraction):
    return stress.with_lead(
        POSITIVE, "V3", np.where(abs(STRIP_MS - 5000) < 5000 * fraction, np.nan, POSITIVE.lead("V3"))
    )


def scattered(uv, name="V3"):
    """An ST level that differs from beat to beat, by up to `uv`. The standard error of its median is 0.37 of that."""
    levels_uv = uv * np.array([-1, 1, -0.5, 0.5, 0] * 2)
    return strip(odd_beats={at: {name: rs(1500, 1500, j=j_uv)} for at, j_uv in enumerate(levels_uv)})


def buried(qrs_uv):
    return added(strip(V3=sized(qrs_uv)), np.random.default_rng(1).normal(0, 40, 5000), ("V3",))


def rippled(uv):
    return added(strip(), uv * np.sin(2 * np.pi * STRIP_MS / 10), ("V3",))


@pytest.mark.parametrize(
    ("spoil", "faulty", "sound", "code"),
    [
        pytest.param(lambda uv: beat(V3=sized(uv)), 37, 43, "flat_lead", id="a QRS under 40 uV"),
        pytest.param(
            lambda beats: dropping_out(beats, rr_ms=500), 5, 4, "flat_lead", id="lost in over a quarter of the beats"
        ),
        pytest.param(lambda uv: dropping_out(3, uv, 150), 27, 33, "flat_lead", id="to a fifth of its size"),
        pytest.param(missing, 0.27, 0.23, "flat_lead", id="missing for a quarter of the time"),
        pytest.param(scattered, 74, 62, "noise", id="a standard error of 25 uV"),
        pytest.param(buried, 78, 92, "noise", id="a QRS no larger than its noise"),
        pytest.param(rippled, 16.5, 14, "noise", id="ripples"),
    ],
)
def test_each_limit_of_a_faulty_lead(spoil, faulty, sound, code):
    results = [jpeak.analyze(spoil(each), mains="off") for each in (faulty, sound)]
    assert [each.affected_leads for each in results] == [{code: ("V3",)}, {}]


def test_a_very_noisy_lead_is_not_measured():
    results = [jpeak.analyze(scattered(uv, "V5")) for uv in (205, 175)]
    assert [(each.affected_leads["noise"], each.leads["V5"].rejection) for each in results] == [
        (("V5",), "bad_signal"),
        (("V5",), "s_wave"),
    ]


def test_no_high_rests_on_a_noisy_lead():
    ecg = strip(V5=notch(400), V6=notch(400))
    results = [
        jpeak.analyze(added(ecg, uv * np.sin(2 * np.pi * STRIP_MS / 10), ("V6",)), mains="off") for uv in (5, 20)
    ]
    assert [(each.verdict, each.cautions, each.priority) for each in results] == [
        ("positive", (), "high"),
        ("positive", ("noise",), None),
    ]
    assert "incidental" not in " ".join(results[1].to_dict()["statements"])


@pytest.mark.parametrize(
    ("jp_uv", "verdict"), [(75, "negative"), (77, "manual_review"), (94, "manual_review"), (96, "positive")]
)
def test_a_noisy_lead_must_be_well_clear_of_the_jp_limit(jp_uv, verdict):
    # The ripple adds about 15 uV to Jp.
    ecg = added(strip(V5=notch(400), V6=notch(jp_uv)), 20 * np.sin(2 * np.pi * STRIP_MS / 10), ("V6",))
    assert jpeak.analyze(ecg, mains="off").verdict == verdict


@pytest.mark.parametrize(("off_uv", "rejection"), [(36, "bad_signal"), (44, "smooth_downslope")])
def test_a_lead_is_lost_with_lead_i_only_if_it_was_computed_from_it(off_uv, rejection):
    ecg = strip(I=[(0, 0), (1, 0)])
    ecg = stress.with_lead(ecg, "III", ecg.lead("III") * (1 + off_uv / 1000))
    assert jpeak.analyze(ecg).leads["III"].rejection == rejection


def amplified(gain):
    return {name: scaled(corners, gain) for name, corners in normal().items()}


@pytest.mark.parametrize(
    ("implausible", "plausible"),
    [
        pytest.param(amplified(420 / 1600), amplified(480 / 1600), id="no QRS of 0.45 mV"),
        pytest.param({"V2": rs(2000, 8500)}, {"V2": rs(2000, 7500)}, id="one over 10 mV"),
        pytest.param(amplified(5800 / 1200), amplified(5200 / 1200), id="most over 5.5 mV"),
    ],
)
def test_each_limit_of_the_gain(implausible, plausible):
    assert [analysed(**leads).reasons for leads in (implausible, plausible)] == [("implausible_gain",), ()]


def p_wave(uv):
    return [(-160, 0), (-110, uv), (-60, 0)]


def pointing(limb=-1, left=-1, v1=0, p_uv=0, end=84):
    """Each QRS points from -1, all S wave, to 1, all R wave."""

    def qrs(vote, uv=1200):
        return lead((0.3 * end, uv * (1 + vote) / 2), (0.65 * end, uv * (vote - 1) / 2), (end, 0), p=p_wave(p_uv))

    return {"I": qrs(limb, 600), "II": qrs(limb, 1000), "V1": qrs(v1), "V2": qrs(0), "V3": qrs(0), **lateral(qrs(left))}


@pytest.mark.parametrize(
    ("inverted", "upright"),
    [
        pytest.param(pointing(limb=-0.3), pointing(limb=-0.1), id="the limb leads"),
        pytest.param(pointing(limb=0.2, v1=0.88), pointing(limb=0.2, v1=0.72), id="V1, by half"),
        pytest.param(pointing(p_uv=38), pointing(p_uv=46), id="the P wave"),
        pytest.param(*(pointing(left=vote, v1=1, p_uv=-100) for vote in (-0.1, 0.1)), id="never with R in V5 and V6"),
        pytest.param(*(pointing(v1=0.5, p_uv=-100, end=ms) for ms in (128, 140)), id="nor with a very broad QRS"),
    ],
)
def test_each_vote_on_an_inverted_signal(inverted, upright):
    assert ["inverted_signal" in analysed(**leads).reasons for leads in (inverted, upright)] == [True, False]


def test_an_inverted_positive_goes_to_review_and_is_no_infarct():
    result = jpeak.analyze(replace(POSITIVE, uv=-POSITIVE.uv))
    assert (result.verdict, result.reasons, result.cautions) == ("manual_review", ("inverted_signal",), ())


@pytest.mark.parametrize(
    ("name", "t_uv", "swapped_p_uv", "other_p_uv"),
    [pytest.param("I", 300, 4, 10, id="the arms"), pytest.param("II", -300, 11, 19, id="the right arm and left leg")],
)
def test_the_p_wave_decides_whether_a_mirrored_qrs_means_swapped_cables(name, t_uv, swapped_p_uv, other_p_uv):
    results = (analysed(**{name: plain(-600, t=t_uv, p=p_wave(uv))}) for uv in (swapped_p_uv, other_p_uv))
    assert ["lead_reversal" in each.cautions for each in results] == [True, False]


def test_a_clear_p_wave_has_less_of_a_vote_than_the_qrs():
    # The T wave of lead I is more or less mirrored, by the height of its two edges.
    leads = ([*plain(-600)[:-2], (280, uv), (310, -300), (340, uv), (390, 0)] for uv in (100, 160))
    assert ["lead_reversal" in analysed(I=each).cautions for each in leads] == [True, False]
