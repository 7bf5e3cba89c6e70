"""The path of the deployment guide, on a hospital's repeat ECGs: backfill, shadow, statistics, live."""

import csv
import json
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import datetime

import jpeak as api
from jpeak.analysis.prior import as_prior, compare
from jpeak.model import Acquisition, Patient
from samples.writers import write_dicom
from tests.service.harness import Service, eventually, free_port, jpeak, write_site
from tests.service.peers import PythonHl7Ehr, store_dicom

IN_SHADOW = 6  # patients, each with their last ECG


def charts_of(folder):
    """Each patient's ECGs as DICOM files, oldest first."""
    with (folder / "labels.csv").open() as file:
        rows = sorted((row for row in csv.DictReader(file) if row["source"] == "mimic"), key=lambda row: row["taken"])
    charts = defaultdict(list)
    for row in rows:
        ecg = api.read(folder / "records" / f"{row['record']}.hea")
        patient = Patient(row["patient"], age_years=float(row["age"]), sex=row["sex"])
        ecg = replace(ecg, patient=patient, acquisition=Acquisition(datetime.fromisoformat(row["taken"])))
        charts[row["patient"]].append(write_dicom(ecg))
    return charts


def analysed(chart):
    """The chart's results without the service. Each is compared with the last earlier one that could be measured."""
    found = []
    for data in chart:
        result = api.analyze(api.read(data))
        earlier = [each for each in found if each.source.acquired_at < result.source.acquired_at]
        measured = [each for each in earlier if each.verdict in ("positive", "negative")]
        found.append(compare(result, as_prior((measured or earlier)[-1])) if earlier else result)
    return found


def counts(rates):
    return +Counter({name: rate["count"] for name, rate in rates.items()})


def test_from_an_archive_through_shadow_mode_to_the_first_live_result(test_data, tmp_path):
    charts = charts_of(test_data / "corpus-repeats")
    expected = {patient: analysed(chart) for patient, chart in charts.items()}
    repeated = [patient for patient, found in expected.items() if found[-1].prior]
    live = next(patient for patient in repeated[IN_SHADOW:] if expected[patient][-1].verdict == "positive")
    first_live, last_result = charts[live].pop(), expected[live].pop()
    in_shadow = [charts[patient].pop() for patient in repeated[:IN_SHADOW]]
    (tmp_path / "archive").mkdir()
    for number, data in enumerate(data for chart in charts.values() for data in reversed(chart)):
        (tmp_path / "archive" / f"{number}.dcm").write_bytes(data)

    with PythonHl7Ehr() as ehr:
        port = free_port()
        quiet = {"grades": ["distinct"], "priorities": ["urgent", "high"], "new_only": True}
        outbound = [
            {"name": "ehr", "kind": "mllp", "host": "127.0.0.1", "port": ehr.port},
            {"name": "quiet", "kind": "folder", "path": "out"} | quiet,
        ]
        settings = {"inbound": [{"kind": "dicom", "port": port}], "outbound": outbound, "analysis": {"workers": 1}}
        config = write_site(tmp_path, mode="shadow", **settings)
        with Service(config) as service:
            loading = jpeak("backfill", tmp_path / "archive", "--config", config)
            assert loading.exit_code == 0, loading.output
            for data in in_shadow:
                assert store_dicom(port, data) == 0
            assert service.settled()["mode"] == "shadow"

        values = json.loads(jpeak("stats", "--json", "--config", config).output)
        every = [result for found in expected.values() for result in found]
        alerts = [result for result in every if result.priority]
        assert (values["ecgs"], values["patients"], values["by_mode"]["shadow"]) == (len(every), len(charts), IN_SHADOW)
        assert {day["day"]: day["ecgs"] for day in values["days"]} == Counter(
            result.source.acquired_at.date().isoformat() for result in every
        )
        for key, names in {
            "verdicts": [result.verdict for result in every],
            "grades": [result.pattern_grade for result in every if result.pattern_grade],
            "priorities": [result.priority for result in alerts],
            "priority_reasons": [reason for result in every for reason in result.priority_reasons],
            "alerts": ["new" if result.priority_new else "repeated" for result in alerts],
            "manual_review_causes": [why for one in every if one.verdict == "manual_review" for why in one.reasons],
        }.items():
            assert counts(values[key]) == Counter(names), key
        passed = sum(one.priority_new if one.priority else one.pattern_grade == "distinct" for one in every)
        assert counts(values["destinations"]) == {"ehr": len(every), "quiet": passed}

        config = write_site(tmp_path, **settings)
        assert "shadow to live" in jpeak("check", "--config", config).output
        with Service(config) as service:
            assert store_dicom(port, in_shadow[0]) == 0  # a resend
            assert store_dicom(port, first_live) == 0
            (oru,) = eventually(lambda: ehr.about(live))
            assert service.settled()["outbound"][0]["delivered"] == 1
        assert [patient for patient in charts if ehr.about(patient)] == [live]
        assert f"{last_result.prior.acquired_at:%Y-%m-%d}" in str(oru)
