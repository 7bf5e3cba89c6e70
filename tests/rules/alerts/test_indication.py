"""The reasons for an ECG that make a distinct pattern `high`."""

from dataclasses import replace

import pytest

import jpeak
from jpeak.model import Order
from tests.rules.drawn import beat, lateral, notch, slur

DISTINCT = lateral(notch(st=80))


def ordered(*reasons, leads=DISTINCT, criteria="consensus"):
    return jpeak.analyze(replace(beat(**leads), order=Order(reasons=reasons)), criteria)


@pytest.mark.parametrize(
    ("named", "other"),
    [
        ("Out-of-hospital CARDIAC  ARREST", "sinus arrest"),
        ("VT/VF", "ST elevation in aVF"),
        ("ventricular fibrillation", "atrial fibrillation"),
        ("polymorphic VT", "monomorphic VT"),
        ("Torsadés de pointes", "torsion"),
        ("I46.9", "I47.1"),
        ("I4901", "I49.02"),
        ("410429000", "4104290001"),
        ("history of cardiac arrest", "no known history of cardiac arrest"),
        ("no pain; VF", "denies VF"),
        ("no syncope but VF", "no syncope or VF"),
        ("no pulse VF arrest", "never had any episodes of VF"),
        ("not breathing cardiac arrest", "no chest pain or palpitations or prior cardiac arrest"),
        ("v. fib", "stage IV. Fib-4 score"),
        ("no pain. Torsades", "QT monitoring for torsades de pointes risk"),
        ("high risk patient after torsades", "risk of torsades"),
        ("cardiac arrest rule out MI", "r/o cardiac arrest"),
        ("VF no pulse", "VF: no"),
        ("MI ruled out after VF", "VF was ruled out"),
        ("aborted sudden cardiac death", "family history of sudden cardiac death"),
        ("dx 427.5", "Room 4275"),
        ("4275", "Order 42741"),
        ("SCT 71908006", "SCT 71908007"),
    ],
)
def test_the_words_and_codes_that_name_an_arrest(named, other):
    results = [ordered("routine", reason) for reason in (named, other)]
    assert [(each.priority, each.priority_reasons) for each in results] == [("high", ("indication",)), (None, ())]


@pytest.mark.parametrize(
    ("leads", "observed"),
    [pytest.param(lateral(slur(140, st=80)), True, id="subtle"), pytest.param({}, False, id="negative")],
)
def test_an_indication_is_high_only_with_a_distinct_pattern(leads, observed):
    result = ordered("VF", leads=leads)
    said = " ".join(result.to_dict()["statements"])
    assert (result.priority, "arrest_indication" in result.observations) == (None, observed)
    assert ("The order names cardiac arrest" in said, "incidental" in said) == (observed, False)


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ('indications = ["Kammerflimmer*", "réanimé", "(a+b"]', [False, True, True, True]),
        ("indications = []", [False, False, False, False]),
        ('indications = ["*", " "]', [False, False, False, False]),
        ("min_jp_uv = 110", [True, False, False, False]),
    ],
)
def test_a_sites_own_list_replaces_ours(tmp_path, setting, named):
    (path := tmp_path / "site.toml").write_text(setting, encoding="utf-8")
    reasons = ("VF", "Z. n. Kammerflimmern", "REANIME", "a b")
    assert [ordered(reason, criteria=str(path)).priority == "high" for reason in reasons] == named
