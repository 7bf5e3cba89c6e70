"""ST elevation at the thresholds of infarction, and the signs of injury that make it urgent."""

import numpy as np

from jpeak.analysis.checks.infarct import InfarctSigns
from jpeak.analysis.dsp import samples
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.leads import CONTIGUOUS, in_pairs
from jpeak.model import LEADS, ROW, Sex

# Fourth Universal Definition of Myocardial Infarction: elevation at the J point, from the level at QRS onset.
ELEVATION_UV = 100.0
V2_V3_WOMEN_UV = 150.0
V2_V3_MEN_UV = 200.0
V2_V3_YOUNG_MEN_UV = 250.0
YOUNG_UNDER_YEARS = 40.0
ELEVATION_PAIRS = (*CONTIGUOUS, ("II", "III"))

DEPRESSION_UV = 50.0  # the same definition's limit, in two contiguous leads
DEPRESSION_SPAN = samples(60)  # the mean from the J point, so that a depressed J point with a rising ST is left out
MIRRORS = {"III": "aVL", "aVF": "aVL", "aVL": "III"}  # a limb lead's mirror image counts on its own
MIN_DOME_UV = 20.0  # above the line from the J point to the top of T; a normal ST segment sags under it
PLATEAU_FRACTION = 0.6  # or the J point is this high against T, so that ST and T merge into one dome
MAX_PLATEAU_SAG_UV = 30.0  # a saddleback has a high J point too, but sags further
MARKED_UV = 500.0  # twice the highest threshold: urgent whatever its shape,
MARKED_FRACTION = 0.25  # unless it is this small against the QRS, peak to peak
DISCORDANT_FRACTION = 0.25  # of the S wave, as in the modified Sgarbossa rule
MIN_LEADS = 2  # with a convex or a marked elevation
# Athletes often have a domed ST segment in the chest leads, under a large QRS, and an inverted T in V1 to V4.
CHEST_LEADS = frozenset(LEADS[ROW["V1"] :])
ATHLETIC_T_LEADS = frozenset({"V1", "V2", "V3", "V4"})
ATHLETIC_ST_FRACTION = 0.08  # of the QRS, peak to peak, at the most


def st_elevation_leads(
    beat: MeasuredMedian, age_years: float | None, sex: Sex | None, skip: frozenset[str]
) -> tuple[str, ...]:
    """Contiguous leads that meet the thresholds. An unknown age or sex gets the lower threshold."""
    v2_v3_uv = V2_V3_WOMEN_UV
    if sex == "M":
        v2_v3_uv = V2_V3_YOUNG_MEN_UV if age_years is not None and age_years < YOUNG_UNDER_YEARS else V2_V3_MEN_UV
    raised = {
        name
        for name, level_uv in ((name, lead.j_uv) for name, lead in beat.amplitudes.items())
        if round(level_uv) >= (v2_v3_uv if name in ("V2", "V3") else ELEVATION_UV)
    }
    return in_pairs(raised - skip, ELEVATION_PAIRS)


def injury_signs(
    beat: MeasuredMedian, raised: tuple[str, ...], infarct: InfarctSigns, coved: tuple[str, ...], skip: frozenset[str]
) -> tuple[str, ...]:
    """The signs of injury in an ECG whose ST segment is elevated in the leads `raised`.

    In the leads `coved`, a convex ST segment and an inverted T wave belong to the Brugada shape.
    """
    st_uv = beat.uv[:, beat.qrs.end : beat.qrs.end + DEPRESSION_SPAN].mean(axis=1)
    depressed = {name for name in LEADS if st_uv[ROW[name]] <= -DEPRESSION_UV} - skip
    fractions = {name: beat.amplitudes[name].j_uv / max(1.0, np.ptp(beat.qrs_uv[ROW[name]])) for name in raised}
    athletic = CHEST_LEADS.issuperset(raised) and max(fractions.values()) <= ATHLETIC_ST_FRACTION
    uncoved = [name for name in raised if name not in coved]
    marked = [
        name for name in uncoved if beat.amplitudes[name].j_uv >= MARKED_UV and fractions[name] >= MARKED_FRACTION
    ]
    signs = {
        "reciprocal_depression": in_pairs(depressed) or any(MIRRORS.get(name) in depressed for name in raised),
        "q_waves": infarct.q_leads,
        "convex_st": not athletic and sum(_is_convex(beat, ROW[name]) for name in uncoved) >= MIN_LEADS,
        "inverted_t": in_pairs(set(infarct.t_leads).difference(coved, ATHLETIC_T_LEADS if athletic else ())),
        "marked_elevation": len(marked) >= MIN_LEADS,
    }
    return tuple(code for code, present in signs.items() if present)


def follows_from_pacing(beat: MeasuredMedian, raised: tuple[str, ...]) -> bool:
    """Whether the elevation is what any paced beat has: opposite to the QRS, and small against its S wave."""
    for name in raised:
        qrs_uv = beat.qrs_uv[ROW[name]]
        if qrs_uv.max() > -qrs_uv.min() or beat.amplitudes[name].j_uv >= DISCORDANT_FRACTION * -qrs_uv.min():
            return False
    return True


def _is_convex(beat: MeasuredMedian, row: int) -> bool:
    if beat.t_end is None:
        return False
    st_t_uv = beat.uv[row, beat.qrs.end : beat.t_end]
    rise_uv = st_t_uv[: st_t_uv.argmax() + 1]
    dome_uv = (rise_uv - np.linspace(beat.amplitudes[LEADS[row]].j_uv, rise_uv[-1], len(rise_uv)))[len(rise_uv) // 3]
    is_plateau = beat.amplitudes[LEADS[row]].j_uv >= PLATEAU_FRACTION * rise_uv[-1]
    return bool(dome_uv >= (-MAX_PLATEAU_SAG_UV if is_plateau else MIN_DOME_UV))
