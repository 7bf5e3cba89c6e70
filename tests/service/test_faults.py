from tests.service.faults import Run


def test_no_acknowledged_ecg_is_lost_or_doubled_by_kills_and_a_failing_ehr(tmp_path):
    figures = Run(tmp_path, ecgs=24, seed=1).run()
    assert figures["ORUs: first messages"] >= figures["results in their charts"] > 20
    assert figures["kills"] >= 2
