import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import jpeak
from jpeak.model import Cart, MedianBeat
from tests.commands import run

GUIDE = Path(__file__).parents[2] / "docs" / "notebook.md"


def test_the_frame_is_the_screening_table_and_opens_in_cohort(archive, tmp_path):
    frame = jpeak.to_frame({path: jpeak.analyze(jpeak.read(path)) for path in sorted(archive.iterdir())})
    assert frame.inferior.tolist() == [pd.NA, pd.NA, False, True]
    assert (set(frame.age_years), set(frame.sex)) == ({40}, {"M"})
    run("screen", archive, "--out", tmp_path / "screen.csv", "-j", 1)
    frame.to_csv(tmp_path / "frame.csv", index=False)
    screened = pd.read_csv(tmp_path / "screen.csv").astype(frame.select_dtypes(exclude=object).dtypes.to_dict())
    pd.testing.assert_frame_equal(screened[frame.columns].fillna(frame).astype(object), frame.astype(object))
    found = json.loads(run("cohort", tmp_path / "frame.csv", "--json").stdout)["criteria"]["consensus"]
    assert (found["patients"], found["prevalence"]["territory"]["any"]["count"]) == (2, 1)


def test_one_result_or_none_make_a_frame(ecgs):
    one = jpeak.to_frame(jpeak.analyze(ecgs["positive"]))
    assert (len(one), list(one)) == (1, list(jpeak.to_frame(iter([]))))


@pytest.mark.parametrize("verdict", ["positive", "excluded", "manual_review"])
def test_the_summary_and_the_plot_hold_every_sentence_and_no_patient(archive, verdict):
    ecg = jpeak.read(archive / f"{verdict}.xml")
    ecg = replace(ecg, patient=replace(ecg.patient, id="Secret"))
    result = jpeak.analyze(ecg)
    figure = jpeak.plot(ecg, result)
    assert figure._repr_png_().startswith(b"\x89PNG")
    for text in (
        repr(result),
        " ".join(text.get_text() for text in figure.findobj(lambda one: hasattr(one, "get_text"))),
    ):
        assert all(sentence in " ".join(text.split()) for sentence in (verdict, *result.to_dict()["statements"]))
        assert "Secret" not in text
    assert len(repr(result).splitlines()) < 20


def test_the_plot_marks_jp_where_it_was_measured(ecgs):
    result = jpeak.analyze(ecgs["positive"])
    (axes,) = (axes for axes in jpeak.plot(ecgs["positive"], result).axes if axes.get_title() == "II: notch")
    lead = result.leads["II"]
    assert [[lead.jp_ms, lead.jp_uv]] in [line.get_xydata().tolist() for line in axes.lines]


def test_an_ecg_without_a_strip_or_without_a_signal_is_drawn(ecgs):
    ecg = ecgs["positive"]
    beat = MedianBeat(jpeak.analyze(ecg).evidence.median_uv, 500)
    for odd in (replace(ecg, uv=ecg.uv[:, :0], cart=Cart(beat)), replace(ecg, uv=ecg.uv * float("nan"))):
        assert len(jpeak.plot(odd, jpeak.analyze(odd)).axes[0].lines) == 12


def test_another_ecgs_result_is_not_drawn(archive):
    with pytest.raises(jpeak.JpeakError, match="another ECG"):
        jpeak.plot(jpeak.read(archive / "negative.xml"), jpeak.analyze(jpeak.read(archive / "positive.xml")))


def test_the_worked_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert (tmp_path / "ecg.png").read_bytes().startswith(b"\x89PNG")
    assert ((names["table"].verdict == "positive") == names["has_notch"][names["table"].id.astype(int)]).all()
    study = names["study"]
    ratio, rows = study.hazard_ratios.iloc[1], study.table_one.set_index("variable")
    assert 1 < ratio.low < 3 < ratio.high
    assert (ratio.covariates, rows.with_pattern["patients"]) == ("smoking;age_years;sex", "40 (33.3%)")
    assert rows.overall_mean["age_years"] == pytest.approx(names["table"].age_years.mean())
    assert f"{ratio.ratio:.2f} ({ratio.low:.2f} to" in (tmp_path / "forest.svg").read_text()
