"""ST elevation at the thresholds of infarction, and the signs of injury that make it urgent."""

from collections.abc import Collection, Mapping

import numpy as np

from jpeak.analysis.checks.look_alikes.infarct import InfarctSigns
from jpeak.analysis.dsp import samples
from jpeak.analysis.measure.amplitudes import cornell_uv, depth_uv, sokolow_lyon_uv
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.leads import CONTIGUOUS, MIN_LEADS, Flags, in_pairs
from jpeak.model import LEADS, ROW, Sex
from jpeak.result import Amplitudes

# Fourth Universal Definition of Myocardial Infarction: elevation at the J point, from the level at QRS onset.
ELEVATION_UV = 100.0
V2_V3_WOMEN_UV = 150.0
V2_V3_MEN_UV = 200.0
V2_V3_YOUNG_MEN_UV = 250.0
YOUNG_UNDER_YEARS = 40.0
ELEVATION_PAIRS = (*CONTIGUOUS, ("II", "III"))
LASTING_UV = 90.0  # 60 ms after the J point; what has fallen further was the tail of a J wave, and is not urgent

DEPRESSION_UV = 50.0  # the same definition's limit, in two contiguous leads
DEPRESSION_SPAN = samples(60)  # the mean from the J point, so that a depressed J point with a rising ST is left out
MIRRORS = {"III": "aVL", "aVF": "aVL", "aVL": "III"}  # a limb lead's mirror image counts on its own
MIN_DOME_UV = 20.0  # above the line from the J point to the top of T; a normal ST segment sags under it
PLATEAU_FRACTION = 0.6  # or the J point is this high against T, so that ST and T merge into one dome
MAX_PLATEAU_SAG_UV = 30.0  # a saddleback has a high J point too, but sags further
MARKED_UV = 500.0  # twice the highest threshold: urgent whatever its shape,
MARKED_FRACTION = 0.25  # unless it is this small against the QRS, peak to peak
# Athletes often have a domed ST segment in the chest leads, under a large QRS, and an inverted T in V1 to V4.
CHEST_LEADS = frozenset(LEADS[ROW["V1"] :])
ATHLETIC_T_LEADS = frozenset({"V1", "V2", "V3", "V4"})
ATHLETIC_ST_FRACTION = 0.08  # of the QRS, peak to peak, at the most

# Hypertrophy raises the ST segment where S is deep, and depresses it with an inverted T where R is tall.
SOKOLOW_LYON_UV = 3400.0  # the textbook 3.5 mV, less what breathing takes from it
CORNELL_UV = 3200.0  # well over the textbook 2.8 mV, which an anterior infarct reaches by its QS complexes alone
STRAIN_FRACTION = 0.25  # of the S wave: elevation under this may follow from the QRS
STRAIN_FRACTION_WITH_Q = 0.1  # and under this when there are pathological Q waves too


def st_elevation_leads(
    beat: MeasuredMedian,
    age_years: float | None,
    sex: Sex | None,
    skip: frozenset[str],
    flutter_uv: Mapping[str, float],
) -> tuple[str, ...]:
    """Contiguous leads that meet the thresholds, above any flutter wave. An unknown age or sex gets the lower one."""
    v2_v3_uv = V2_V3_WOMEN_UV
    if sex == "M":
        v2_v3_uv = V2_V3_YOUNG_MEN_UV if age_years is not None and age_years < YOUNG_UNDER_YEARS else V2_V3_MEN_UV
    raised = {
        name
        for name, lead in beat.amplitudes.items()
        if lead.j_uv - flutter_uv.get(name, 0) >= (v2_v3_uv if name in ("V2", "V3") else ELEVATION_UV)
    }
    return in_pairs(raised - skip, ELEVATION_PAIRS)


def has_hypertrophy_voltage(beat: MeasuredMedian) -> bool:
    return sokolow_lyon_uv(beat.amplitudes) >= SOKOLOW_LYON_UV or cornell_uv(beat.amplitudes) >= CORNELL_UV


def beyond_strain(beat: MeasuredMedian, raised: tuple[str, ...], infarct: InfarctSigns) -> tuple[str, ...]:
    """Those of the raised leads whose elevation a large or broad QRS does not account for."""
    fraction = STRAIN_FRACTION_WITH_Q if infarct.q_leads else STRAIN_FRACTION
    leads = {name: beat.amplitudes[name] for name in raised}
    beyond = [
        name for name, lead in leads.items() if lead.j_uv >= fraction * depth_uv(lead) or lead.r_uv > depth_uv(lead)
    ]
    return in_pairs(beyond, ELEVATION_PAIRS)


def injury_signs(
    beat: MeasuredMedian, raised: Collection[str], infarct: InfarctSigns, coved: tuple[str, ...], skip: frozenset[str]
) -> Flags:
    """The signs of injury, with their leads, in an ECG whose ST segment is elevated in the leads `raised`.

    In the leads `coved`, a convex ST segment and an inverted T wave belong to the Brugada shape.
    """
    leads = beat.amplitudes
    raised = in_pairs([name for name in raised if leads[name].st60_uv >= LASTING_UV], ELEVATION_PAIRS)
    if not raised:
        return {}
    st_uv = beat.uv[:, beat.qrs.end : beat.qrs.end + DEPRESSION_SPAN].mean(axis=1)
    depressed = {name for name in LEADS if st_uv[ROW[name]] <= -DEPRESSION_UV} - skip
    mirrored = {MIRRORS.get(name) for name in raised} | set(in_pairs(depressed))
    fractions = {name: _of_qrs(leads[name]) for name in raised}
    athletic = CHEST_LEADS.issuperset(raised) and max(fractions.values()) <= ATHLETIC_ST_FRACTION
    uncoved = [name for name in raised if name not in coved]
    convex = tuple(name for name in uncoved if not athletic and _is_convex(beat, name))
    marked = tuple(name for name in uncoved if leads[name].j_uv >= MARKED_UV and fractions[name] >= MARKED_FRACTION)
    signs = {
        "reciprocal_depression": tuple(name for name in LEADS if name in depressed and name in mirrored),
        "q_waves": infarct.q_leads,
        "convex_st": convex if len(convex) >= MIN_LEADS else (),
        "inverted_t": in_pairs(set(infarct.t_leads).difference(coved, ATHLETIC_T_LEADS if athletic else ())),
        "marked_elevation": marked if len(marked) >= MIN_LEADS else (),
    }
    return {code: names for code, names in signs.items() if names}


def _of_qrs(lead: Amplitudes) -> float:
    """The elevation as a fraction of the QRS, peak to peak."""
    return lead.j_uv / max(1.0, lead.r_uv + depth_uv(lead))


def _is_convex(beat: MeasuredMedian, name: str) -> bool:
    if beat.t_end is None:
        return False
    j_uv, st_t_uv = beat.amplitudes[name].j_uv, beat.uv[ROW[name], beat.qrs.end : beat.t_end]
    rise_uv = st_t_uv[: st_t_uv.argmax() + 1]
    dome_uv = (rise_uv - np.linspace(j_uv, rise_uv[-1], len(rise_uv)))[len(rise_uv) // 3]
    is_plateau = j_uv >= PLATEAU_FRACTION * rise_uv[-1]
    return bool(dome_uv >= (-MAX_PLATEAU_SAG_UV if is_plateau else MIN_DOME_UV))
