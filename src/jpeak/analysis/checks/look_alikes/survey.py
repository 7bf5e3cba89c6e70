"""Look for each look-alike by the rule that suits this QRS and this patient."""

from collections.abc import Mapping

from jpeak.analysis.checks.checked import Checked
from jpeak.analysis.checks.conduction import Conduction
from jpeak.analysis.checks.look_alikes import st_elevation
from jpeak.analysis.checks.look_alikes.brugada import brugada_leads
from jpeak.analysis.checks.look_alikes.giant import giant_leads, osborn_leads
from jpeak.analysis.checks.look_alikes.infarct import InfarctSigns, infarct_signs
from jpeak.analysis.checks.look_alikes.sgarbossa import sgarbossa_signs
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.codes import SGARBOSSA_SIGNS
from jpeak.findings.leads import Flags
from jpeak.model import LEADS, Ecg, Measurements

ADULT_YEARS = 18.0
NOT_IN_A_CHILD = ("convex_st", *SGARBOSSA_SIGNS)  # these rules were made for the adult's infarct
LBBB_QS_LEADS = frozenset({"V1", "V2"})
# After these, inverted T waves and ST shifts follow from the QRS itself.
SGARBOSSA_CONDUCTIONS: tuple[Conduction, ...] = ("paced", "lbbb", "pre_excited", "ventricular")


def is_child(ecg: Ecg) -> bool:
    return ecg.age_years is not None and ecg.age_years < ADULT_YEARS


def look_alikes(
    ecg: Ecg,
    beat: MeasuredMedian,
    measured: Measurements,
    conduction: Conduction,
    unusable: frozenset[str],
    miswired: frozenset[str],
    flutter_uv: Mapping[str, float],
) -> Checked:
    """`miswired` leads may be swapped, which makes Q waves and inverted T waves and moves J waves."""
    raised = st_elevation.st_elevation_leads(beat, ecg.age_years, ecg.patient.sex, unusable, flutter_uv)
    infarct = _infarct_signs(ecg, beat, conduction, unusable | miswired)
    cautions: Flags = {"st_elevation": raised, "infarct_signs": infarct.leads}
    if conduction in SGARBOSSA_CONDUCTIONS:
        alerts = sgarbossa_signs(beat, unusable | _in_flutter(beat, flutter_uv))
        raised += alerts.get("concordant_elevation", ()) + alerts.get("excessive_discordance", ())
        cautions["st_elevation"] = tuple(name for name in LEADS if name in raised)
    else:
        coved = brugada_leads(beat, unusable)
        strained = conduction == "broad" or st_elevation.has_hypertrophy_voltage(beat)
        suspect = st_elevation.beyond_strain(beat, raised, infarct) if strained else raised
        alerts = st_elevation.injury_signs(beat, suspect, infarct, coved, unusable)
        cautions["brugada_type_1"] = alerts["brugada_type_1"] = coved
    if conduction in ("narrow", "broad"):  # the late wave of a block is no J wave
        cautions["osborn_like"] = osborn_leads(beat, measured, unusable)
        alerts["giant_j_wave"] = giant_leads(beat, unusable | miswired)
    if is_child(ecg):
        alerts = {code: names for code, names in alerts.items() if code not in NOT_IN_A_CHILD}
    details = {"q_waves": infarct.q_leads, "inverted_t": infarct.t_leads}
    return Checked(cautions=_found(cautions), alerts=_found(alerts), details=_found(details))


def _infarct_signs(ecg: Ecg, beat: MeasuredMedian, conduction: Conduction, skip: frozenset[str]) -> InfarctSigns:
    """Those that neither the patient's age nor the path of the QRS accounts for."""
    if is_child(ecg) or conduction in ("paced", "pre_excited"):
        return InfarctSigns((), ())
    found = infarct_signs(beat, skip | LBBB_QS_LEADS if conduction == "lbbb" else skip)
    return InfarctSigns(found.q_leads, ()) if conduction in SGARBOSSA_CONDUCTIONS else found


def _in_flutter(beat: MeasuredMedian, flutter_uv: Mapping[str, float]) -> set[str]:
    """The leads whose ST shift is no larger than their flutter waves."""
    return {
        name
        for name, size_uv in flutter_uv.items()
        if abs(beat.amplitudes[name].j_uv) < size_uv + st_elevation.ELEVATION_UV
    }


def _found(flags: Flags) -> Flags:
    return {code: names for code, names in flags.items() if names}
