import json

from tests.commands import run


def test_scores_report_and_pictures(archive, tmp_path):
    (archive / "labels.csv").write_text(
        "record,er_label,II,V5,measured_by,qrs_ms,conditions\n"
        "positive,positive,N,-,Dr <b>,92,\n"
        "NEGATIVE.xml,positive,S,?,Dr <b>,92,\n"
        "excluded,borderline,,,Dr <b>,150,lbbb\n"
        "lost,negative,,,,,\n"
    )
    out = tmp_path / "report"
    options = ("--criteria", "consensus,glasgow", "--labelled-by", "our $own^$ readers", "--out", out, "-j", 1)
    outcome = run("validate", archive, *options, status=1)
    headline = next(line for line in outcome.stdout.splitlines() if line.split()[:2] == ["ECG", "consensus"])
    assert "50.0% (9.5 to 90.5) 1/2" in headline
    assert headline.endswith("our $own^$ readers")
    assert "1 borderline ECGs" in outcome.stdout
    figures = json.loads((out / "scores.json").read_text())
    assert figures["not_read"] == {"lost": "no file of this name in the corpus"}
    assert list(figures["criteria"]) == ["consensus", "glasgow"]
    consensus = figures["criteria"]["consensus"]
    assert consensus["conditions"]["lbbb"]["verdicts"]["excluded"] == 1
    assert abs(consensus["measurements"]["Dr <b>"]["qrs_ms"]["error"]["mean"]) < 15
    page = (out / "report.html").read_text()
    assert "<b>" not in page
    for picture in ("bland-altman-qrs_ms.png", "disagreements/consensus/0001-NEGATIVE.xml.png"):
        assert picture in page
        assert (out / picture).read_bytes().startswith(b"\x89PNG")


def test_only_the_record_column_is_needed_and_no_origin_is_claimed(archive):
    (archive / "labels.csv").write_text("record\npositive\nmanual_review\n")
    figures = json.loads(run("validate", archive, "--json", "--criteria", "all", "-j", 1).stdout)
    assert figures["labelled_by"] is None
    assert len(figures["criteria"]) == 9
    consensus = figures["criteria"]["consensus"]
    assert consensus["pattern"]["sensitivity"]["value"] is None
    assert consensus["conditions"]["(all)"]["verdicts"]["manual_review"] == 1


def test_wrong_calls(archive):
    assert "labels.csv" in run("validate", archive, status=2).stderr
    (archive / "labels.csv").write_text("record\npositive\n")
    assert "unknown criteria" in run("validate", archive, "--criteria", "nonesuch", status=2).stderr
    (archive / "positive.dcm").touch()
    assert "several files fit" in run("validate", archive, status=1).stderr
