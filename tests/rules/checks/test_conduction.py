"""How the ventricles are activated: around a block, by pre-excitation, or by pacing."""

import numpy as np
import pytest

from jpeak.analysis.checks.conduction import classify
from jpeak.analysis.pipeline import examine
from jpeak.model import INDEPENDENT_LEADS
from tests.rules.drawn import STRIP_MS, added, analysed, beat, lateral, lbbb, lead, normal, rbbb, scaled, strip


def conduction(ecg):
    exam = examine(ecg, "jpeak", "multilead", "auto")
    return classify(exam.signals.beats, exam.beat, exam.measurements.qrs_without_j_ms, cart_paced=False)


def with_s_wave(*corners):
    return lbbb() | dict.fromkeys(("V1", "V2"), lead((16, 100), (50, -1500), *corners, (150, 0)))


# The QRS of a drawn beat measures about 6 ms more than it is drawn, half of that at each end.
@pytest.mark.parametrize(
    ("one", "other", "kinds"),
    [
        pytest.param(normal(end=116), normal(end=110), ["broad", "narrow"], id="120 ms"),
        pytest.param(normal(end=138), normal(end=128), ["ventricular", "broad"], id="140 ms"),
        pytest.param(lbbb(116), lbbb(110), ["lbbb", "narrow"], id="LBBB: 120 ms"),
        pytest.param(lbbb(r_ms=54), lbbb(r_ms=48), ["lbbb", "ventricular"], id="a late R peak"),
        pytest.param(lbbb(v1_r=700), lbbb(v1_r=800), ["lbbb", "ventricular"], id="S twice r in V1"),
        pytest.param(
            *(with_s_wave((80, -uv), (110, -uv)) for uv in (480, 420)), ["lbbb", "ventricular"], id="a broad S wave"
        ),
        pytest.param(
            *(with_s_wave((ms, -1400), (ms + 6, -200)) for ms in (82, 72)), ["lbbb", "ventricular"], id="that lasts"
        ),
        pytest.param(rbbb(116), rbbb(110), ["rbbb", "narrow"], id="RBBB: 120 ms"),
        pytest.param(rbbb(170), rbbb(178), ["rbbb", "ventricular"], id="and under 180"),
        pytest.param(rbbb(late_r=160), rbbb(late_r=135), ["rbbb", "ventricular"], id="a terminal R in V1"),
        pytest.param(rbbb(r_ms=48), rbbb(r_ms=54), ["rbbb", "ventricular"], id="an early R peak on the left"),
        pytest.param(rbbb(r=325), rbbb(r=280), ["rbbb", "ventricular"], id="of some height"),
    ],
)
def test_each_limit_of_a_block(one, other, kinds):
    assert [conduction(beat(**leads)) for leads in (one, other)] == kinds


def test_a_notch_at_the_end_of_a_left_bundle_branch_block_is_not_the_pattern():
    result = analysed(**lbbb(124, 60) | lateral(lead((60, 1200), (90, 100), (104, 250), (124, 0), t=-200)))
    assert (result.verdict, result.reasons, result.priority) == ("excluded", ("wide_qrs",), None)
    assert result.cautions == ("lbbb_shape", "median_only")
    assert result.measurements.qrs_without_j_ms == result.measurements.qrs_ms


def delta(pr_ms=100, ms=44, end=110, early=((18, 80),)):
    p_wave = [(-pr_ms, 0), (35 - pr_ms, 120), (70 - pr_ms, 0)]
    corners = lead(*early, (ms, 200), (ms + 20, 1200), (end, 0), p=p_wave)
    return dict.fromkeys(INDEPENDENT_LEADS, corners) | {"I": scaled(corners, 0.6)}


def with_septal_q(uv, ms=26):
    return delta() | lateral(delta(early=[(ms - 8, -uv), (ms, 0)])["V5"])


@pytest.mark.parametrize(
    ("pre_excited", "other"),
    [
        pytest.param(delta(pr_ms=120), delta(pr_ms=130), id="a short PR"),
        pytest.param(delta(ms=38), delta(ms=32), id="a slow start"),
        pytest.param(delta(end=98), delta(end=90), id="a broadened QRS"),
        pytest.param(
            *(delta(ms=50, early=[(4, 40), (12, 60), (18, uv), (22, uv), (28, 90)]) for uv in (23, 18)),
            id="clear of noise",
        ),
        pytest.param(with_septal_q(5), with_septal_q(25), id="that starts in the direction of its main deflection"),
        pytest.param(with_septal_q(60, 17), with_septal_q(60, 18), id="or soon turns that way"),
    ],
)
def test_each_limit_of_pre_excitation(pre_excited, other):
    assert [analysed(**leads).reasons for leads in (pre_excited, other)] == [("pre_excitation",), ()]


ECTOPIC = {name: scaled(corners, -1.5) for name, corners in normal(end=150, p=[]).items()}
SINUS, WITH_ECTOPICS = strip(), strip(odd_beats={2: ECTOPIC, 6: ECTOPIC})


def pulsed(uv=200, ms=-20, beats=range(10), ripple_uv=0, ecg=SINUS):
    """A spike of one sample, this long after the QRS onset of these beats."""
    pulses_uv = ripple_uv * np.sin(np.arange(5000) * np.pi / 2)
    pulses_uv[[(400 + 1000 * at + ms) // 2 for at in beats]] += uv
    return added(ecg, pulses_uv)


def before_ectopics(ms):
    return {"uv": 400, "ms": ms, "beats": (2, 6), "ecg": WITH_ECTOPICS}


@pytest.mark.parametrize(
    ("paced", "unpaced"),
    [
        pytest.param({"uv": 62}, {"uv": 52}, id="a pulse of this size"),
        pytest.param({"ripple_uv": 17}, {"ripple_uv": 21}, id="far sharper than its surroundings"),
        pytest.param({"uv": 100, "beats": (1, 2, 3)}, {"uv": 100, "beats": (1, 2)}, id="in three of ten beats"),
        pytest.param({"uv": 230, "beats": (2, 6)}, {"uv": 195, "beats": (2, 6)}, id="or a large one"),
        pytest.param({"uv": 400, "beats": (2, 6)}, {"uv": 400, "beats": (2,)}, id="in two"),
        pytest.param({"ms": -50, "beats": (2, 6, 7, 8)}, {"ms": -56, "beats": (2, 6, 7, 8)}, id="not an atrial pulse"),
        pytest.param({"ms": 12, "beats": (2, 6, 7, 8)}, {"ms": 14, "beats": (2, 6, 7, 8)}, id="nor a later spike"),
        pytest.param(before_ectopics(-124), before_ectopics(-144), id="before beats of another shape"),
        pytest.param(before_ectopics(8), before_ectopics(10), id="but not within them"),
    ],
)
def test_each_limit_of_pacing(paced, unpaced):
    assert [conduction(pulsed(**each)) for each in (paced, unpaced)] == ["paced", "narrow"]


def test_at_a_quicker_rate_more_beats_must_have_a_pulse():
    def with_pulses(count):
        return added(strip(500), 100.0 * np.isin(STRIP_MS, 880 + 500 * np.arange(count)))

    assert [conduction(with_pulses(count)) for count in (6, 5)] == ["paced", "narrow"]


@pytest.mark.parametrize(("before_ms", "paced"), [(10, True), (12, False), (16, False), (18, True)])
def test_noise_from_8_to_26_ms_before_a_spike_makes_it_no_pulse(before_ms, paced):
    # A burst of 12 ms ends this long before the spike. It counts when it fills half of that stretch.
    to_spike_ms = (380 - STRIP_MS) % 1000
    burst_uv = 40 * np.sin(STRIP_MS * np.pi / 4) * ((to_spike_ms >= before_ms) & (to_spike_ms <= before_ms + 12))
    assert (conduction(added(pulsed(), burst_uv)) == "paced") == paced
