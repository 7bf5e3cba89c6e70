"""The modified Sgarbossa rule (Smith 2012): injury where the ventricles are not activated by the usual path.

After such a QRS the ST segment points the other way, by a small part of its size.
"""

from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.codes import SGARBOSSA_SIGNS
from jpeak.findings.leads import Flags
from jpeak.model import LEADS

MIN_SHIFT_UV = 100.0  # at the J point
LASTING_UV = 50.0  # 60 ms later, so that a misplaced QRS end cannot pass for a shift
DISCORDANT_FRACTION = 0.25  # of the S wave
DEPRESSION_LEADS = ("V1", "V2", "V3")
ALONE_FACTOR = 1.3  # a lead that breaks a limit alone must do so clearly, since its J point is hard to place
NEVER_ALONE = "V1"  # the after-potential of a pacing pulse shifts it
PULSE_FRACTION = 0.4  # of the QRS is left out at its start, where a blurred pacing pulse can outweigh it
MIN_DOMINANCE = 1.5  # the main deflection over the opposite one; a biphasic QRS has no direction to agree with
MIN_S_UV = 500.0  # under this, a quarter of the S wave is within the error of the J point


def sgarbossa_signs(beat: MeasuredMedian, skip: frozenset[str]) -> Flags:
    """The parts of the rule that hold, each with its leads."""
    length = beat.qrs_uv.shape[1]
    body_uv = beat.qrs_uv[:, round(PULSE_FRACTION * length) :]
    excess: dict[str, dict[str, float]] = {code: {} for code in SGARBOSSA_SIGNS}  # by lead, as multiples of the limit
    for name, up_uv, down_uv in zip(LEADS, body_uv.max(axis=1).tolist(), (-body_uv.min(axis=1)).tolist(), strict=True):
        if name in skip or name == "aVR":  # aVR looks into the cavity, and mirrors the other leads
            continue
        lead = beat.amplitudes[name]
        shifts = (lead.j_uv / MIN_SHIFT_UV, lead.st60_uv / LASTING_UV)
        raised, depressed = min(shifts), -max(shifts)
        if up_uv >= max(MIN_DOMINANCE * down_uv, MIN_SHIFT_UV):
            excess["concordant_elevation"][name] = raised
        elif down_uv >= max(MIN_S_UV, up_uv):
            excess["excessive_discordance"][name] = min(raised, lead.j_uv / (DISCORDANT_FRACTION * down_uv))
            if name in DEPRESSION_LEADS and down_uv >= MIN_DOMINANCE * up_uv:
                excess["concordant_depression"][name] = depressed
    return {code: names for code, by_lead in excess.items() if (names := _over_limit(by_lead))}


def _over_limit(excess: dict[str, float]) -> tuple[str, ...]:
    names = tuple(name for name in excess if excess[name] >= 1)
    is_sure = len(names) > 1 or any(excess[name] >= ALONE_FACTOR and name != NEVER_ALONE for name in names)
    return names if is_sure else ()
