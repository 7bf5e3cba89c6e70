"""Labels from several readers: their majority, and kappa."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from statsmodels.stats import inter_rater

from jpeak.errors import ConfigError
from jpeak.stats.kappa import cohens_kappa
from jpeak.validate.labels import read_labels
from samples.writers import write_hl7v2
from tests.commands import run
from tests.service.harness import make_ecg

SAMPLES = Path(__file__).parents[2] / "samples/ecgs"


def labels_of(folder, *rows):
    (folder / "labels.csv").write_text("\n".join(["record,reader,er_label,II,V5,blind", *rows]))
    return read_labels(folder / "labels.csv")


@given(st.lists(st.integers(0, 40), min_size=9, max_size=9))
def test_kappa_and_its_interval_are_those_of_statsmodels(cells):
    table = np.reshape(cells, (3, 3))
    ours = cohens_kappa({(str(row), str(column)): int(table[row, column]) for row, column in np.ndindex(3, 3)})
    assume(ours and ours.low is not None)
    with np.errstate(all="ignore"):
        theirs = inter_rater.cohens_kappa(table)
    expected = theirs.kappa, max(theirs.kappa_low, -1), min(theirs.kappa_upp, 1)
    assert (ours.value, ours.low, ours.high) == pytest.approx(expected, abs=1e-9)


def test_kappa_claims_nothing_that_the_calls_cannot_show():
    assert cohens_kappa({}) is None
    assert cohens_kappa({("a", "a"): 9}) is None
    assert str(cohens_kappa(Counter({("a", "a"): 2, ("b", "b"): 1}))) == "1.00"


@pytest.mark.parametrize(
    ("rows", "pattern", "leads"),
    [
        (["A,positive,N,-", "B,positive,S,-"], "positive", {"II": "J", "V5": "-"}),
        (["A,positive,N,", "B,negative,-,"], "borderline", {"II": "?"}),
        (["A,positive,N,S", "B,negative,-,-", "C,positive,N,-"], "positive", {"II": "N", "V5": "-"}),
        (["A,excluded,,", "B,excluded,,"], None, {}),
        (["A,,,S", "B,negative,,"], "negative", {"V5": "S"}),
    ],
)
def test_an_ecg_has_the_label_of_most_readers(tmp_path, rows, pattern, leads):
    [label] = labels_of(tmp_path, *(f"x,{row},1" for row in rows))
    assert (label.pattern, label.leads, len(label.readings)) == (pattern, leads, len(rows))


@pytest.mark.parametrize("readers", [("Ab", "aB"), ("A", ""), ("", "A"), ("", "")])
def test_a_second_row_for_an_ecg_needs_a_second_reader(tmp_path, readers):
    with pytest.raises(ConfigError, match=r"line 3.*a reader of its own"):
        labels_of(tmp_path, *(f"x,{reader},positive" for reader in readers))


def test_validate_reports_kappa_between_readers_and_scores_jpeak_against_each(tmp_path):
    (tmp_path / "more").mkdir()
    for name, sample in {"a.xml": "notch-lateral", "more/a.xml": "no-pattern", "b.xml": "slur-lateral"}.items():
        shutil.copy(SAMPLES / f"{sample}.xml", tmp_path / name)
    (tmp_path / "two.hl7").write_bytes(
        b"".join(write_hl7v2(make_ecg(n, shape=shape)) for n, shape in enumerate(("none", "notch")))
    )
    calls = {"a.xml": "11", "more/a.xml": "00", "b.xml": "10", "two.hl7#2": "11"}
    labels_of(
        tmp_path,
        *(f"{record},{who},{call},,,1" for record in calls for who, call in zip("AB", calls[record], strict=True)),
    )
    figures = json.loads(run("validate", tmp_path, "--json", "-j1").stdout)
    [pair] = figures["readers"]["pairs"]
    assert (pair["readers"], pair["ecgs"]["kappa"]["value"]) == (["A", "B"], 0.5)
    assert [one["specificity"]["value"] for one in figures["readers"]["against_jpeak"].values()] == [1.0, 0.5]
    pattern = figures["criteria"]["consensus"]["pattern"]
    assert (pattern["sensitivity"]["count"], pattern["borderline_left_out"], figures["labelled_by"]) == (2, 1, "A, B")
    assert "A and B  ECG  75.0%" in run("validate", tmp_path, "-j1").stdout
