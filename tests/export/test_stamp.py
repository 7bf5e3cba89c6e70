import re
from dataclasses import replace

from jpeak.export.stamp import new_stamp
from tests.export.cases import ECG, POSITIVE, RESULTS, STAMP, with_order, with_patient


def test_the_same_analysis_keeps_its_id():
    stamp = new_stamp(ECG, POSITIVE)
    assert re.fullmatch("[A-Z2-7]{16}", stamp.id)
    assert stamp.id == new_stamp(replace(ECG), replace(POSITIVE)).id
    assert stamp.time.tzinfo is not None


def test_another_patient_order_signal_or_finding_gets_another_id():
    ecgs = [ECG, with_patient(id="2"), with_patient(given_name="Slur"), with_order(visit_number="2")]
    pairs = [(ecg, POSITIVE) for ecg in (*ecgs, replace(ECG, uv=ECG.uv + 1))]
    pairs += [(ECG, RESULTS["excluded"]), (ECG, replace(POSITIVE, criteria="glasgow"))]
    assert len({new_stamp(*pair).id for pair in pairs}) == len(pairs)


def test_derived_names_never_change():
    """A result that is queued across an upgrade must not be filed twice."""
    assert str(STAMP.uuid("report")) == "66cd78ea-e6a9-511b-953e-20b2ee577e7f"
    assert STAMP.uid("report") == f"2.25.{STAMP.uuid('report').int}" != STAMP.uid("bundle")
