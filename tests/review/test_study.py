"""`jpeak review` on a folder: its link, its labels and its blinding."""

import csv
import json
import re
import signal
import subprocess
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime

import httpx2
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpeak
from jpeak.batch.options import Analysis, criteria_sets
from jpeak.decision import Decision
from jpeak.review import drawings
from jpeak.review.folder import index, labels
from jpeak.review.folder.study import bind, open_study
from jpeak.review.pages.worklist import study_reader
from jpeak.review.words import typed
from jpeak.statements import interpretation, lead_sentence
from samples.writers import write_dicom, write_hl7v2
from tests.commands import JPEAK, result, rows_of, run
from tests.review.browser import served
from tests.review.cases import chosen, decide, keep, listed, submit, text_of, tree, unreadable_ecg
from tests.service.harness import make_ecg


@pytest.fixture
def folder(tmp_path):
    ecgs = {"notch": make_ecg(1, jp_uv=150), "plain": make_ecg(2, shape="none"), "flat": unreadable_ecg(3)}
    (tmp_path / "ecgs").mkdir()
    for name, ecg in ecgs.items():
        (tmp_path / f"ecgs/{name}.dcm").write_bytes(write_dicom(ecg))
    return tmp_path / "ecgs"


@pytest.fixture
def study(folder, monkeypatch):
    """Opens a study, and returns a client that has followed its link. The files are analysed in this process."""
    monkeypatch.setattr(index, "map_locally", lambda function, tasks, _: ((task, function(task)) for task in tasks))
    with ExitStack() as stack:

        def start(*paths, **options):
            listener = stack.enter_context(bind(0))
            analysis = Analysis(criteria_sets(["consensus"]))
            host = open_study(list(map(str, paths or [folder])), analysis, listener.getsockname()[1], **options)
            url = stack.enter_context(served(host, listener))
            client = stack.enter_context(httpx2.Client(base_url=url, follow_redirects=True))
            client.get("/", params={"token": host.study.token})
            return client

        yield start


def opened(client, patient_id):
    return client.get(listed(client.get("/"))[patient_id])


def test_the_command_prints_a_link_that_alone_opens_the_list_and_stops_at_ctrl_c(folder):
    (folder / "notes.txt").write_text("not an ECG")
    command = [*JPEAK, "review", folder, "--no-browser", "-j1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            counts, _, link = (process.stdout.readline().strip() for _ in range(3))
            assert counts == f"3 ECGs, and 1 that cannot be read. Decisions go to {folder / 'labels.csv'}"
            page = httpx2.get(link, timeout=60)
            assert list(listed(page)) == ["P3", "P1", "P2"]  # the manual review first
            assert "notes.txt" in page.text
            sockets = psutil.Process(process.pid).net_connections()
            assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
            for path in ("/", "/?token=", "/?token=wrong", "/ecg/1", "/ecg/1/traces", "/ecg/1/report.pdf"):
                refused = httpx2.get(link.partition("/?")[0] + path)
                assert (refused.status_code, "Sample" in refused.text) == (401, False)
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (0, "")
        finally:
            process.kill()


def test_a_wrong_call_names_its_cause(folder, tmp_path):
    (tmp_path / "own.csv").write_text("record,er_label\nnotch,positive\n")
    assert "names no reader" in run("review", folder, "--labels", tmp_path / "own.csv", status=2).output
    assert "cannot write" in run("review", folder, "--labels", tmp_path / "absent/x.csv", status=2).output
    assert "no such file" in run("review", tmp_path / "absent", status=2).output
    assert "no ECG could be read" in run("review", tmp_path / "own.csv", "-j1", status=1).output
    with bind(0) as taken:
        assert "another --port" in run("review", folder, "--port", taken.getsockname()[1], status=1).output


def test_the_page_has_the_sentences_of_the_pdf(study, folder):
    found = jpeak.analyze(jpeak.read(folder / "notch.dcm"))
    text = text_of(opened(study(), "P1"))
    assert all(statement.text in text for statement in interpretation(found))
    assert all(lead_sentence(found, name) in text for name in found.leads)


def test_two_readers_labels_reach_validate_and_neither_sees_the_others(study, folder):
    first, second = study(reader="A. One"), study(blind=True)
    decide(first, opened(first, "P1"), **{"lead-V5": "slur"})
    decide(first, opened(first, "P2"))
    decide(first, opened(first, "P3"), verdict="excluded", comment='=1+1, "so"\r\nsaid')
    assert "Give your name" in text_of(decide(second, opened(second, "P1"), verdict="positive"))
    assert "A. One" not in text_of(opened(second, "P1"))
    decide(second, opened(second, "P1"), verdict="positive", reader="B")
    decide(second, opened(second, "P2"), verdict="negative")
    decide(second, opened(second, "P3"), verdict="manual_review")
    columns = ("record", "reader", "er_label", "II", "V5", "V6", "blind")
    rows = rows_of(folder / "labels.csv")
    assert [tuple(row[name] for name in columns) for row in rows] == [
        ("notch.dcm", "A. One", "positive", "N", "S", "-", "0"),
        ("plain.dcm", "A. One", "negative", "-", "-", "-", "0"),
        ("flat.dcm", "A. One", "excluded", "", "", "", "0"),
        ("notch.dcm", "B", "positive", "", "", "", "1"),
        ("plain.dcm", "B", "negative", "", "", "", "1"),
        ("flat.dcm", "B", "borderline", "", "", "", "1"),
    ]
    assert rows[2]["comment"] == '\'=1+1, "so" said'
    outcome = run("validate", folder, "--json", "-j1")
    [pair] = json.loads(outcome.stdout)["readers"]["pairs"]
    assert (pair["ecgs"]["kappa"]["value"], outcome.stderr) == (pytest.approx(4 / 7), "")


def test_a_reader_goes_on_where_they_stopped_and_can_change_a_label(study, folder):
    client = study(reader="One")
    decide(client, opened(client, "P1"), verdict="negative", **{"lead-II": "none", "lead-III": "none"})
    file = folder / "labels.csv"
    header, row = file.read_text().splitlines()
    file.write_text(f"{header},conditions\n{row},athlete\n")
    client = study(reader="ONE")
    assert list(listed(client.get("/?view=waiting"))) == ["P3", "P2"]
    stale = page = opened(client, "P1")
    assert "II no J wave" in text_of(page)
    decide(client, page, verdict="positive", **{"lead-II": "notch"}, st_type="")
    assert decide(client, stale, verdict="excluded").status_code == 409
    assert [(row["er_label"], row["II"], row["conditions"]) for row in rows_of(file)] == [("positive", "N", "athlete")]


@pytest.mark.parametrize(
    ("first", "later", "change", "expected"),
    [
        (False, True, {"verdict": "excluded"}, ("excluded", "0")),
        (True, False, {"verdict": "excluded"}, ("excluded", "0")),
        (True, True, {"verdict": "excluded"}, ("excluded", "1")),
        (True, False, {"comment": "Only a remark"}, ("negative", "1")),
    ],
)
def test_a_changed_label_is_blind_only_if_it_was_made_without_jpeaks_result(
    study, folder, first, later, change, expected
):
    for blind, values in ((first, {"verdict": "negative"}), (later, change)):
        client = study(reader="One", blind=blind)
        decide(client, opened(client, "P2"), **values)
    [row] = rows_of(folder / "labels.csv")
    assert (row["er_label"], row["blind"], row["II"]) == (*expected, "")


def test_cells_are_read_in_any_case_and_one_that_cannot_be_read_is_named(study, folder):
    file, header = folder / "labels.csv", "record,reader,er_label,st_type,II,blind\n"
    file.write_text(f"{header}plain.dcm,One,Negative,,,TRUE\nnotch.dcm,One, POSITIVE ,Horizontal descending,s,0\n")
    client = study(reader="One")
    assert list(listed(client.get("/?view=waiting"))) == ["P3"]
    assert chosen(opened(client, "P1")).items() >= {"st_type": "horizontal_descending", "lead-II": "slur"}.items()
    for cells, named in (("Negatve,,,0", "er_label is 'Negatve'"), ("negative,flat,,0", "st_type is 'flat'")):
        file.write_text(f"{header}plain.dcm,One,{cells}\n")
        assert f"labels.csv line 2: {named}" in run("review", folder, status=2).output
        assert named in text_of(client.get("/"))


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), (";", "cp1252")])
def test_columns_that_the_user_added_come_back_unaltered(study, folder, delimiter, encoding):
    file, added = folder / "labels.csv", ["QRS Axis", "Sum-Up", "", "Größe"]
    rows = [["Study ID", *labels.COLUMNS, *added]]
    for record in ("plain.dcm", "notch.dcm"):
        rows.append(["007", record, "One", "Negative", *[""] * 12, "-30", "=A1+1", " 'x' ", "1,80"])
    with file.open("w", encoding=encoding, newline="") as out:
        csv.writer(out, delimiter=delimiter).writerows(rows)
    client = study(reader="One")
    decide(client, opened(client, "P2"), verdict="excluded")
    decide(client, opened(client, "P3"), verdict="excluded")
    header, changed, kept, new = csv.reader(file.read_text("utf-8-sig").splitlines(), delimiter=delimiter)
    assert [header, kept] == [rows[0], rows[2]]
    assert (changed[0], changed[3], changed[-4:]) == ("007", "excluded", rows[1][-4:])
    assert (new[:4], new[-4:]) == (["", "flat.dcm", "One", "excluded"], [""] * 4)


def test_the_known_readers_are_offered_and_a_page_left_open_cannot_save_for_the_next(study):
    client = study(reader="Anna")
    decide(client, opened(client, "P1"))
    assert tree(opened(study(), "P1")).xpath("//datalist/option/@value") == ["Anna"]
    client = study(reader="Ana")
    left_open, worklist = opened(client, "P2"), client.get("/")
    assert "Ana is a new reader. If you have read here before, go on as: Anna" in text_of(worklist)
    assert "new reader" not in submit(client, worklist, "button[@name='reader']", reader="Anna").text
    assert decide(client, left_open).status_code == 403


def test_a_link_shows_the_same_ecg_or_none_after_the_folder_has_changed(study, folder):
    links = listed(study().get("/"))
    (folder / "added.dcm").write_bytes(write_dicom(unreadable_ecg(8)))
    (folder / "plain.dcm").write_bytes(write_dicom(make_ecg(9)))
    client = study()
    assert "ID P1" in client.get(links["P1"]).text
    assert client.get(links["P2"]).status_code == 404


def test_a_draft_outlasts_a_restart_and_stays_out_of_a_blind_reading(study, folder):
    client = study(reader="One")
    keep(client, opened(client, "P1"), verdict="excluded", comment="Half done")
    assert chosen(opened(study(reader="One", blind=True), "P1"))["comment"] == ""
    client = study(reader="one")
    decide(client, opened(client, "P1"))
    assert [(row["er_label"], row["comment"]) for row in rows_of(folder / "labels.csv")] == [("excluded", "Half done")]
    assert not list(folder.glob(".*"))


def test_undo_brings_back_the_row_as_it_was(study, folder):
    client = study(reader="One")
    decide(client, opened(client, "P1"))
    before = (folder / "labels.csv").read_bytes()
    for patient_id in ("P1", "P2"):
        following = decide(client, opened(client, patient_id), verdict="excluded")
        assert chosen(submit(client, following, "@id='undo'"))["verdict"] == "excluded"
        assert (folder / "labels.csv").read_bytes() == before
    assert "too late" in text_of(submit(client, following, "@id='undo'"))


def test_a_corpus_keeps_its_own_labels(study, folder):
    (folder / "labels.csv").write_text("record,er_label\nnotch,positive\n")
    client = study(reader="One")
    decide(client, opened(client, "P1"))
    assert (folder / "labels.csv").read_text() == "record,er_label\nnotch,positive\n"
    assert len(rows_of(folder / "review-labels.csv")) == 1


def test_a_blind_page_is_the_same_whatever_jpeak_found(study):
    client = study(blind=True, reader="One")
    assert client.get("/?verdict=positive&flag=borderline").text == client.get("/").text
    assert not re.search(
        r"attern|positive|negative|anual|notch|Sample", tree(client.get("/")).find(".//main").text_content()
    )
    pages = [opened(client, patient_id) for patient_id in ("P1", "P2")]
    assert (
        len({re.sub(r'[A-Z2-7]{10}|<path d="[^"]*"|x="\d+" y="\d+"|\d|No signal', "", page.text) for page in pages})
        == 1
    )
    assert client.get(f"{pages[0].url.path}/report.pdf").status_code == 403
    decide(client, pages[0], verdict="negative")
    assert "overruled" not in opened(client, "P1").text
    assert "Still to read: 2" in text_of(client.get("/agreement"))
    for patient_id in ("P2", "P3"):
        decide(client, opened(client, patient_id), verdict="negative")
    assert "Specificity 1 of 3 read as no pattern 33.3% 6.1 to 79.2" in text_of(client.get("/agreement"))


def test_ecgs_in_zip_files_and_batches_are_labelled_under_names_that_validate_finds(study, tmp_path):
    (root := tmp_path / "mixed").mkdir()
    (root / "batch.hl7").write_bytes(write_hl7v2(make_ecg(4)) + write_hl7v2(make_ecg(5, shape="none")))
    with zipfile.ZipFile(root / "more.zip", "w") as archive:
        archive.writestr("in/6.dcm", write_dicom(make_ecg(6)))
    client = study(root / "batch.hl7", root / "more.zip", reader="One")
    for patient_id in ("P5", "P6"):
        decide(client, opened(client, patient_id))
    assert [row["record"] for row in rows_of(root / "labels.csv")] == ["batch.hl7#2", "more.zip/in/6.dcm"]
    figures = json.loads(run("validate", root, "--json", "-j1").stdout)
    assert figures["readers"]["against_jpeak"]["One"]["ecgs"]["same"]["value"] == 1


def test_only_the_same_patients_earlier_ecg_is_overlaid(study, folder):
    others = {"older": (1, "M"), "old": (9, "M"), "later": (20, "M")}
    for number, (name, (day, sex)) in enumerate(others.items(), 10):
        (folder / f"{name}.dcm").write_bytes(write_dicom(make_ecg(number, patient_id="P1", day=day, sex=sex)))
    (folder / "woman.dcm").write_bytes(write_dicom(make_ecg(20, patient_id="P2", day=1, sex="F")))
    client = study()
    for name, expected in {"notch.dcm": ["2025-03-09"], "older.dcm": [], "plain.dcm": []}.items():
        [link] = listed(submit(client, client.get("/"), "@role='search'", text=name)).values()
        assert re.findall(r"Prior, ([\d-]+)", client.get(link).text) == expected


def test_a_file_that_changed_is_not_shown_under_its_old_result(study, folder):
    client = study()
    (folder / "notch.dcm").write_bytes(write_dicom(make_ecg(9)))
    assert "has changed since" in text_of(opened(client, "P1"))


def test_any_query_gives_a_list(study):
    client = study()
    names = st.sampled_from(["view", "verdict", "flag", "page", "search"])

    @given(st.dictionaries(names, st.text() | st.integers().map(str)))
    def check(query):
        assert len(listed(client.get("/", params=query))) == 3

    check()


@given(st.text(min_size=1), st.text())
def test_any_name_and_comment_come_back_from_the_labels(tmp_path_factory, name, comment):
    reader, shown = study_reader(f"{name}x"[-80:]), result("positive", notches=("II", "aVF"))
    decision = Decision(
        reader.person, datetime(2025, 1, 1, tzinfo=UTC), "negative", None, {"II": "none"}, typed(comment)
    )
    path = tmp_path_factory.mktemp("labels") / "labels.csv"
    labels.LabelsFile(path).save(labels.to_cells("-1.xml", decision, shown, blind=False))
    assert labels.to_decision(labels.LabelsFile(path).rows()["-1.xml", reader.login], shown) == decision


def test_the_grid_grows_until_tall_beats_are_whole():
    plain = make_ecg(1)
    heights = []
    for gain in (1, 2.6):
        ecg = replace(plain, uv=plain.uv * gain)
        found = drawings.traces(ecg, jpeak.analyze(ecg), "II")
        assert (found.drawn.is_cut, found.drawn.mm_per_mv) == (False, 10)
        heights.append(re.search(r'viewBox="0 0 26000 (\d+)"', found.svg)[1])
    assert heights == ["12500", "19000"]
    stacked = drawings.traces(plain, jpeak.analyze(plain), "II", stacked=True).svg
    assert "M0 31000L26000 31000" in stacked  # the grid's last line
