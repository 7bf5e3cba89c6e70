import pytest

from tests.cohort.made import figures, row, write_results
from tests.commands import run


def counts(groups):
    return {group: (share["count"], share["total"]) for group, share in groups.items() if share["count"]}


def test_a_patient_counts_once_and_undecided_ecgs_are_not_negatives(tmp_path):
    results = write_results(
        tmp_path,
        [
            row("later", "A", acquired_at="2021-01-01T10:00:00", patient_id_issuer="north"),
            row("earlier", "A", ("II", "aVF"), acquired_at="2020-01-01T10:00:00+02:00"),
            row("noisy", "A", verdict="manual_review", acquired_at="2019-01-01T10:00:00"),
            row("wide", "B", verdict="excluded"),
            row("flat", "C", verdict="manual_review"),
            *(row(issuer, "D", patient_id_issuer=issuer) for issuer in ("north", "south")),
            *(row(name, sha256="same") for name in ("file", "copy")),
            *(row(name, "XXXXX", sha256="header", format="wfdb") for name in ("one", "other")),
        ],
    )
    found = figures(results)
    assert counts(found["prevalence"]["territory"]) == {"any": (1, 6), "inferior": (1, 6)}
    assert (found["left_out"], found["without_patient_id"]) == ({"excluded": 1, "manual_review": 1}, 3)
    assert figures(results, "--per-ecg")["patients"] == 7


def test_prevalence_by_each_grouping(tmp_path):
    results = write_results(
        tmp_path,
        [
            row("a", leads=("aVF", "III", "V4"), sex="M", age_years=29.9, morphology_type="A", st_type="ascending"),
            row("b", leads=("I", "aVL", "V4", "V6"), sex="M", age_years=30, morphology_type="C"),
            row("c", leads=("II", "aVF", "V5", "V6"), sex="F", age_years=85, morphology_type="C"),
            row("d", leads=("II", "III"), morphology_type="B"),
            row("e", sex="M", age_years=18),
        ],
    )
    found = {name: counts(groups) for name, groups in figures(results)["prevalence"].items()}
    groups = ("II, aVF, III", "I, aVL", "II, aVF, III + V4-V6", "no contiguous pair")
    assert found["lead_group"] == dict.fromkeys(groups, (1, 5))
    assert found["morphology_type"] == {"A": (1, 5), "B": (1, 5), "C": (2, 5)}
    assert found["st_type"] == {"ascending": (1, 5), "unknown": (3, 5)}
    assert found["sex"] == {"male": (2, 3), "female": (1, 1), "unknown": (1, 1)}
    assert found["sex_and_age"] == {"male 18-29": (1, 2), "male 30-39": (1, 1), "female 80 and over": (1, 1)}


@pytest.mark.parametrize(
    ("cells", "message"),
    [({"table_version": 2}, "later release"), ({"table_version": None}, "cut short"), ({"verdict": "yes"}, "verdict")],
)
def test_a_table_that_cannot_be_trusted_is_refused(tmp_path, cells, message):
    assert message in run("cohort", write_results(tmp_path, [row("a") | cells]), status=2).stderr


def test_a_cohort_with_no_verdict_has_no_prevalence(tmp_path):
    found = figures(write_results(tmp_path, [row("a", verdict="excluded")]), "--out", tmp_path / "report")
    assert (found["patients"], found["prevalence"]["territory"]["any"]["value"]) == (0, None)


def test_the_flow_accounts_for_every_file(tmp_path):
    results = write_results(tmp_path, [row("a", "A"), row("b", "A"), row("c", "C", verdict="excluded")])
    (tmp_path / "results.failures.csv").write_text("id,reason,detail,table_version\nd,unreadable,cut off,1\n")
    assert [(step["count"], step["lost"]) for step in figures(results)["flow"]] == [
        (4, {}),
        (3, {"could not be screened": 1}),
        (2, {"further ECG of a patient": 1}),
        (1, {"excluded": 1}),
    ]


@pytest.mark.parametrize(
    ("leads", "level_uv", "slope_deg", "expected"),
    [
        (("II", "aVF"), 100, 10, {"st_elevation", "st_elevation_horizontal"}),
        (("II", "aVF"), 100, 10.1, {"st_elevation"}),
        (("II", "aVF"), 99.9, 10, set()),
        (("II", "III"), 100, 10, set()),
    ],
)
def test_clarks_subgroup_needs_elevation_in_two_contiguous_leads(tmp_path, leads, level_uv, slope_deg, expected):
    cells = {f"{lead}_st_j_uv": level_uv for lead in ("II", "aVF", "III")}
    cells |= {f"{lead}_st_slope_deg": slope_deg for lead in leads}
    found = figures(write_results(tmp_path, [row("a", leads=leads, **cells)]))
    assert set(counts(found["prevalence"]["subgroup"])) == expected


def test_a_row_without_a_priority_column_does_not_count_as_no_priority(tmp_path):
    new = row("a", leads=("II", "aVF"), priority="high", st_type_borderline=False)
    assert figures(write_results(tmp_path, [new]))["prevalence"]["subgroup"]["priority_high"]["count"] == 1
    mixed = write_results(tmp_path, [new, row("b", leads=("II", "aVF"))])
    assert "priority_high" not in figures(mixed)["prevalence"]["subgroup"]


def test_ids_in_scientific_notation_are_not_one_patient(tmp_path):
    results = write_results(tmp_path, [row(name, "1.97001E+11") for name in "ab"])
    message = run("cohort", results, status=2).stderr
    assert ("scientific notation" in message, "--per-ecg" in message) == (True, True)
    assert figures(results, "--per-ecg")["patients"] == 2


def test_spreadsheet_dates_choose_the_earliest_ecg(tmp_path):
    dated = [
        row("later", "A", acquired_at="01/03/2007 15:25"),
        row("first", "A", ("II", "aVF"), acquired_at="02/02/2007"),
    ]
    assert "the day or the month" in run("cohort", write_results(tmp_path, dated), status=2).stderr
    results = write_results(tmp_path, [*dated, row("other", "B", acquired_at="19/08/2004")])
    assert counts(figures(results)["prevalence"]["territory"])["any"] == (1, 2)


def test_a_mistyped_criteria_set_gives_a_warning(tmp_path):
    results = write_results(tmp_path, [row("a"), row("b"), row("c", criteria="Consensus")])
    assert "different numbers of ECGs" in run("cohort", results).stderr
