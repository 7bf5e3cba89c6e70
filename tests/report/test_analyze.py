"""`jpeak analyze`, from files to files."""

import base64
import json
import os
import subprocess
import sys
from dataclasses import replace

import hl7
import pytest
from click.testing import CliRunner

import jpeak
from jpeak.cli import main
from jpeak.model import INDEPENDENT_LEADS, stack_leads
from jpeak.outputs import FORMATS
from jpeak.simulator import Scenario, simulate
from samples.writers import write_dicom, write_hl7v2
from tests.report import pdf_tools
from tests.report.cases import notch_ecg

NOTCH = notch_ecg()
_LEADS = {name: simulate(Scenario()).lead(name) for name in INDEPENDENT_LEADS}
PLAIN = replace(NOTCH, uv=stack_leads(_LEADS | {"I": 1.5 * _LEADS["I"]}))  # a taller I gives aVL a clear QRS


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def put(here):
    def put(name, ecg=NOTCH, write=write_dicom, **patient):
        path = here / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(write(replace(ecg, patient=replace(ecg.patient, **patient))))
        return name

    return put


def analyze(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)], catch_exceptions=False)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def patients(folder):
    """The patient ID in each JSON result, by file name."""
    return {path.name: json.loads(path.read_bytes())["source"]["patient_id"] for path in folder.glob("*.json")}


def test_without_out_it_prints_a_summary_and_writes_nothing(put, here):
    done = analyze(put("a.dcm"), put("b.dcm", PLAIN))
    assert (done.exit_code, done.stderr) == (0, "")
    for expected in ("a.dcm: positive", "b.dcm: negative", "Sample, Notch | ID SIM-1", "Rate 60 bpm", "Unconfirmed"):
        assert expected in done.stdout
    assert "\x1b" not in done.stdout
    assert names(here) == ["a.dcm", "b.dcm"]


def test_out_gets_three_files_that_agree(put, here):
    done = analyze(put("my ecg (1).v2.dcm"), "--out", "new/out", "--json")
    out = here / "new/out"
    assert names(out) == [f"my ecg (1).v2.{suffix}" for suffix in ("hl7", "json", "pdf")]
    message, result, pdf = (path.read_bytes() for path in sorted(out.iterdir()))
    assert json.loads(done.stdout) == json.loads(result) == jpeak.analyze(jpeak.read("my ecg (1).v2.dcm")).to_dict()
    rows = hl7.parse(message.decode()).segments("OBX")
    assert [base64.b64decode(str(row[5][0][4])) for row in rows if str(row[2]) == "ED"] == [pdf]
    for sentence in json.loads(result)["statements"]:
        assert sentence.encode() in message
        assert sentence in pdf_tools.text(pdf)


def test_formats_choose_the_files(put, here):
    assert analyze(put("a.dcm"), "--out", "all", "--formats", ",".join(FORMATS)).exit_code == 0
    assert names(here / "all") == ["a.fhir.json", "a.hl7", "a.json", "a.pdf", "a.pdf.dcm", "a.sr.dcm"]
    assert analyze("a.dcm", "--out", "one", "--formats", "PDF, pdf").exit_code == 0
    assert names(here / "one") == ["a.pdf"]


def test_an_unreadable_input_gives_one_line_and_no_files_and_the_rest_are_done(put, here):
    (here / "empty\n.xml").touch()
    (here / "cut.dcm").write_bytes(write_dicom(NOTCH)[:5000])
    (here / "folder").mkdir()
    done = analyze("empty\n.xml", "cut.dcm", "absent.dcm", "folder", put("good.dcm"), "--out", "out", "--json")
    assert done.exit_code == 1
    errors = done.stderr.splitlines()
    assert [line.split(": ")[1] for line in errors] == ["empty\\n.xml", "cut.dcm", "absent.dcm", "folder"]
    assert "empty" in errors[0].split(": ", 2)[2]
    assert errors[2:] == ["Error: absent.dcm: no such file or folder", "Error: folder: holds no ECG files"]
    assert json.loads(done.stdout)["verdict"] == "positive"
    assert names(here / "out") == ["good.hl7", "good.json", "good.pdf"]


def test_a_file_that_cannot_be_written_takes_its_siblings_with_it(put, here):
    (here / "out/a.hl7").mkdir(parents=True)
    done = analyze(put("a.dcm"), put("b.dcm"), "--out", "out")
    assert done.exit_code == 1
    assert done.stderr == "Error: a.dcm: cannot write out/a.hl7: Is a directory\n"
    assert names(here / "out") == ["a.hl7", "b.hl7", "b.json", "b.pdf"]


def test_a_fault_in_one_analysis_does_not_stop_the_next(put, here, monkeypatch):
    real = jpeak.analyze
    monkeypatch.setattr(
        "jpeak.analysis.pipeline.analyze", lambda ecg, *a, **k: real(ecg, *a, **k) if ecg.patient.id != "X" else 1 / 0
    )
    done = analyze(put("a.dcm", id="X"), put("b.dcm"), "--out", "out", "--formats", "json")
    assert done.exit_code == 1
    assert "a.dcm: a fault in jpeak" in done.stderr
    assert names(here / "out") == ["b.json"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--formats", "docx", "--out", "out"], "unknown format 'docx'"),
        (["--formats", ",", "--out", "out"], "names no format"),
        (["--formats", "pdf"], "needs --out"),
        (["--criteria", "mine", "--out", "out"], "unknown criteria"),
        (["--paper", "A3"], "--paper"),
        (["--out", "a.dcm"], "is a file"),
        (["--out", "a.dcm/out"], "cannot make the folder"),
        *(
            ([option, "absent.toml", "--out", "out"], "absent.toml")
            for option in ("--statements", "--layout", "--oru-profile")
        ),
    ],
)
def test_a_wrong_call_exits_with_2_before_any_work(put, here, arguments, message):
    done = analyze(put("a.dcm"), *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert names(here) == ["a.dcm"]


def test_a_call_without_inputs_is_wrong():
    assert analyze().exit_code == 2


def test_a_folder_is_read_in_order_without_its_documents_or_earlier_results(put, here):
    for name in ("b.dcm", "a.dcm", "deep/c", ".hidden.dcm"):
        put(f"ecgs/{name}", id=name)
    (here / "ecgs/README.md").write_text("Our ECGs")
    for _ in range(2):
        done = analyze("ecgs", "--out", "ecgs/out", "--json")
        assert (done.exit_code, done.stderr) == (0, "")
        assert [json.loads(line)["source"]["patient_id"] for line in done.stdout.splitlines()] == [
            "a.dcm",
            "b.dcm",
            "deep/c",
        ]
    assert len(names(here / "ecgs/out")) == 9


def test_inputs_with_one_stem_never_overwrite_each_other(put, here):
    inputs = ("x/ecg.dcm", "y/ecg.dcm", "x/ecg.bin", "z/ECG.dcm", "ecg-2.dcm", "ecg.fhir.dcm", "1.2.3.4", "1.2.3.5")
    analyze(*(put(name, id=name) for name in inputs), "--out", "out", "--formats", "json")
    stems = ("ecg", "ecg-3", "ecg-4", "ECG-5", "ecg-2", "ecg.fhir-2", "1.2.3.4", "1.2.3.5")
    assert patients(here / "out") == {f"{stem}.json": name for stem, name in zip(stems, inputs, strict=True)}


def test_a_stem_too_long_for_its_suffix_is_cut(put, here):
    assert analyze(put("é" * 127), "--out", "out").exit_code == 0
    assert names(here / "out") == [f"{'é' * 100}.{suffix}" for suffix in ("hl7", "json", "pdf")]


@pytest.mark.parametrize("arguments", [["a.hl7"], ["link/a.hl7"], ["a.dcm", "--prior", "a.hl7"], ["a.dcm", "a.hl7"]])
def test_no_output_overwrites_an_input(put, here, arguments):
    put("a.dcm")
    original = (here / put("a.hl7", write=write_hl7v2)).read_bytes()
    (here / "link").mkdir()
    (here / "link/a.hl7").symlink_to(here / "a.hl7")
    assert analyze(*arguments, "--out", ".").exit_code == 0
    assert (here / "a.hl7").read_bytes() == original
    assert {"a-2.hl7", "a-2.json", "a-2.pdf"} <= set(names(here))


def test_a_second_call_replaces_the_results_of_the_same_input(put, here):
    for criteria in ("consensus", "glasgow"):
        done = analyze(put("a.dcm"), "--out", "out", "--criteria", criteria, "--formats", ",".join(FORMATS))
        assert (done.exit_code, done.stderr) == (0, "")
    assert len(names(here / "out")) == len(FORMATS)
    assert json.loads((here / "out/a.json").read_bytes())["criteria"] == "glasgow"


def test_a_second_call_keeps_the_results_of_another_input(put, here):
    for patient in ("first", "second", "third"):
        done = analyze(put("a.dcm", id=patient), "--out", "out")
    assert "a.earlier-2.pdf" in done.stderr
    assert patients(here / "out") == {"a.json": "third", "a.earlier-1.json": "first", "a.earlier-2.json": "second"}
    assert len(names(here / "out")) == 9


def test_prior_names_a_change_and_refuses_another_patient(put, here):
    done = analyze(put("now.dcm"), put("other.dcm", id="SIM-2"), "--prior", put("then.dcm", PLAIN), "--out", "out")
    assert done.exit_code == 1
    assert "Jp has changed since" in done.stdout
    assert done.stderr.startswith("Error: other.dcm: ")
    assert "patient" in done.stderr
    assert names(here / "out") == ["now.hl7", "now.json", "now.pdf"]


def test_an_unreadable_prior_stops_the_call(put):
    done = analyze(put("a.dcm"), "--prior", "absent.dcm")
    assert (done.exit_code, done.stdout) == (1, "")
    assert done.stderr.startswith("Error: the prior ECG absent.dcm: ")


def test_the_options_reach_the_reader_and_the_analysis(here):
    rows = (",".join(f"{uv / 1000:.3f}" for uv in row) for row in NOTCH.uv.T)
    (here / "bare.csv").write_text("\n".join(["I,II,III,aVR,aVL,aVF,V1,V2,V3,V4,V5,V6", *rows]))
    assert analyze("bare.csv").exit_code == 1
    options = ("--sampling-hz", 500, "--unit", "mV", "--detector", "ozel", "--median", "cart", "--mains", "off")
    result = json.loads(analyze("bare.csv", "--json", *options).stdout)
    assert (result["verdict"], result["method"]["detector"]) == ("positive", "ozel")
    assert "no_cart_median" in result["cautions"]


def test_a_sites_templates_reach_every_output(put, here):
    (here / "statements.toml").write_text('verdict.positive = "Own words for {leads}."')
    (here / "report.toml").write_text('site_name = "Own Clinic"')
    templates = ("--statements", "statements.toml", "--layout", "report.toml", "--paper", "letter")
    done = analyze(put("a.dcm"), "--out", "out", "--formats", ",".join(FORMATS), "--json", *templates)
    assert "Own words for leads II" in done.stdout
    for name in ("a.json", "a.hl7", "a.sr.dcm", "a.fhir.json"):
        assert b"Own words for leads II" in (here / "out" / name).read_bytes()
    pdf = (here / "out/a.pdf").read_bytes()
    assert "Own words for leads II" in pdf_tools.text(pdf)
    assert "Own Clinic" in pdf_tools.text(pdf)
    assert "792 x 612" in pdf_tools.run("pdfinfo", "-", pdf=pdf)


def test_a_console_that_cannot_show_a_name_does_not_stop_the_command(put):
    command = [sys.executable, "-m", "jpeak", "analyze", put("a.dcm", family_name="Иванов")]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert b"\\u0418" in done.stdout


def test_every_vendor_file_yields_three_outputs_or_is_rightly_given_no_verdict(test_data, here):
    folder = test_data / "vendor-files"
    entries = json.loads((folder / "index.json").read_bytes())
    assert len(entries) > 30
    for number, entry in enumerate(entries):
        path, out = folder / entry["file"], here / str(number)
        done = analyze(path, "--out", out)
        if done.exit_code and entry.get("no_verdict_because"):
            assert (done.exit_code, len(done.stderr.splitlines()), names(out)) == (1, 1, []), path
            assert "a fault in jpeak" not in done.stderr
            continue
        assert (done.exit_code, done.stderr) == (0, ""), path
        assert names(out) == [path.stem + suffix for suffix in (".hl7", ".json", ".pdf")]
        result = json.loads((out / f"{path.stem}.json").read_bytes())
        assert result["verdict"] == "manual_review" or not entry.get("no_verdict_because"), path
        pdf = out / f"{path.stem}.pdf"
        pdf_tools.run("qpdf", "--check", pdf)
        assert pdf.stat().st_size < 300_000
        assert all(sentence in pdf_tools.text(pdf.read_bytes(), 1) for sentence in result["statements"]), path


def test_each_ecg_of_a_batch_gets_its_own_files(put, here):
    messages = [write_hl7v2(replace(NOTCH, patient=replace(NOTCH.patient, id=name))) for name in "ABC"]
    (here / "day.hl7").write_bytes(messages[0] + messages[1][:9000] + b"\r" + messages[2])
    done = analyze("day.hl7", put("day_3.dcm", id="D"), "--out", "out", "--formats", "json")
    assert done.exit_code == 1
    assert done.stderr.startswith("Error: day.hl7#2: ")
    assert patients(here / "out") == {"day_1.json": "A", "day_3-2.json": "C", "day_3.json": "D"}


def test_one_stem_never_holds_two_patients_results(put, here):
    analyze(put("one/ecg.dcm", id="ONE"), "--out", "out")
    analyze(put("two/ecg.dcm", id="TWO"), "--out", "out", "--formats", "json")
    assert names(here / "out") == ["ecg.earlier-1.hl7", "ecg.earlier-1.json", "ecg.earlier-1.pdf", "ecg.json"]


def test_results_written_beside_the_ecgs_are_not_inputs_of_the_next_call(put, here):
    put("ecgs/a.dcm")
    call = ("ecgs", "--out", "ecgs", "--formats", ",".join(FORMATS))
    assert (analyze(*call).exit_code, analyze(*call).exit_code) == (0, 0)
    assert names(here / "ecgs") == sorted(["a.dcm", *(f"a{suffix}" for suffix in FORMATS.values())])


def test_a_pipe_is_read_and_a_full_disk_is_reported_in_one_line():
    call = [sys.executable, "-m", "jpeak", "analyze", "/dev/stdin", "--json"]
    piped = subprocess.run(call, input=write_dicom(NOTCH), capture_output=True, check=True)
    assert json.loads(piped.stdout)["verdict"] == "positive"
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = subprocess.run(call, input=write_dicom(NOTCH), stdout=full, stderr=subprocess.PIPE, check=False)
    assert done.stderr.startswith(b"Error: cannot write to standard output")
    assert b"Traceback" not in done.stderr
