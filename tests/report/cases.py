"""Results built by hand around a simulated ECG, so that these tests do not depend on the detector."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np

from jpeak.model import J_LEADS, Acquisition, Filters, Measurements, Order, Patient
from jpeak.result import CAUTIONS, OBSERVATIONS, Beat, Bite, Comparison, Evidence, LeadFinding, Loop, Provenance, Result
from jpeak.simulator import Scenario, simulate

SOURCE = Provenance("array", "ab" * 32, "SIM-1", None, 10.0, (0.0, 10.0), ())
NOTCH = LeadFinding(
    shape="notch",
    qualifies=True,
    distinct=True,
    st_type="ascending",
    r_uv=1300.0,
    jp_interval_uv=(191.0, 209.0),
    jo_uv=110.0,
    jp_uv=200.0,
    jt_uv=20.0,
    d1_ms=12.0,
    d2_ms=32.0,
    jo_ms=60.0,
    jp_ms=72.0,
    jt_ms=92.0,
    st_end_ms=192.0,
    st_end_uv=76.0,
)


def notch_ecg(**patient):
    """Inferior notches at 60 bpm, with a QRS onset at 0.35 s past each second."""
    ecg = simulate(Scenario(shape="notch", hr_bpm=60, rr_spread=0, wander_uv=0, noise_uv=2))
    known = {"id": "SIM-1", "family_name": "Sample", "given_name": "Notch", "birth_date": date(1990, 2, 3), "sex": "M"}
    return replace(
        ecg,
        patient=Patient(**known | patient),
        order=Order(placer_number="ORD-7"),
        acquisition=Acquisition(time=datetime(2024, 5, 6, 7, 8, 9), institution="Sample Hospital"),
        filters=Filters(0.05, 150),
    )


def bare_result(verdict="manual_review", **changes):
    """A result with nothing measured."""
    return replace(Result(verdict, "consensus", SOURCE), **changes)


def positive_result(ecg, **changes):
    inferior = ("II", "aVF", "III")
    median_uv = ecg.uv[:, 500:1000]
    result = bare_result(
        "positive",
        territories=("inferior",),
        st_type="ascending",
        morphology_type="A",
        pattern_grade="distinct",
        measurements=Measurements(60, 100, 160, 92, 90, 400, 400, 400, 58, 61, -45),
        leads={name: NOTCH if name in inferior else LeadFinding(rejection="s_wave", r_uv=900.0) for name in J_LEADS},
        bite=Bite(70.0, 24.0, 9000.0),
        observations=("inferior_notch",),
        beats=tuple(Beat(0.35 + n, 1000.0 + 9 * n, True, dict.fromkeys(inferior, 195.0 + n)) for n in range(10)),
        evidence=Evidence(ecg.uv, median_uv, -350.0, -160.0, -60.0, 92.0, 400.0, _loop(median_uv)),
    )
    return replace(result, **changes)


def crowded_result(ecg):
    """Every caution and observation at once."""
    return positive_result(
        ecg,
        borderline=True,
        cautions=CAUTIONS,
        affected_leads={"st_elevation": ("V2", "V3"), "brugada_type_1": ("V1",), "noise": ("I", "aVL")},
        observations=OBSERVATIONS,
        t_r_ratio=0.12,
        shanghai_ecg_points=1.5,
        prior=Comparison(datetime(2020, 1, 2), "negative", {"II": 150.0, "V5": -3.0}, ("II",)),
        source=replace(SOURCE, duration_s=40.0, analysed_s=(5.0, 15.0), warnings=("the date is ambiguous",)),
    )


def _loop(median_uv):
    return Loop(np.array(median_uv[[10, 1], 175:222]), (30, 42))
