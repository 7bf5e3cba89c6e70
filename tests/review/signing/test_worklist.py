"""The service's worklist, its random sample, and the agreement page."""

import re
from dataclasses import replace

import pytest

from jpeak.service.state import access
from tests.review.cases import decide, listed, submit, text_of, tree
from tests.review.hospital import logged_in, running
from tests.review.many import copy_results
from tests.service.harness import make_ecg

COPIES = 400
SAMPLE_PERCENT = 25


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site"), sample_percent=SAMPLE_PERCENT) as made:
        made.send(make_ecg(1))
        made.service.settled()
        with access.visit(made.out.with_name("state")) as state:
            copy_results(state, COPIES)
        yield made


@pytest.fixture(scope="module")
def client(hospital):
    return logged_in(hospital.url, "first")[0]


def every(client, path):
    """The numbers of the copies on all pages of a list."""
    page = client.get(path)
    numbers = [int(patient_id[1:]) for patient_id in listed(page) if patient_id.startswith("C")]
    return numbers + [number for link in tree(page).xpath("//a[.='Next']/@href") for number in every(client, link)]


def copies(*remainders):
    """Oldest first."""
    return [number for number in reversed(range(1000, 1000 + COPIES)) if number % 100 in remainders]


def search(client, text):
    return submit(client, client.get("/"), "@role='search'", text=text)


def test_urgent_comes_before_high_then_the_doubtful_and_last_the_sample(client):
    sample = every(client, "/?view=sample")
    flagged = copies(0) + copies(1, 2) + copies(*range(3, 20))
    assert every(client, "/") == flagged + [number for number in sample if number not in flagged]
    assert 50 < len(sample) < 130  # 90 expected, give or take 5 standard deviations
    assert set(sample) & set(flagged)
    assert every(client, "/?view=sample") == sample


def test_the_filters_narrow_the_list_and_next_follows_them(hospital, client):
    assert every(client, "/?flag=high") == copies(1, 2)
    assert every(client, "/?flag=borderline&verdict=positive") == [n for n in copies(*range(7, 20)) if n % 3 == 0]
    assert sorted(every(client, "/?view=signed")) == sorted(copies(*range(90, 100)))
    first, second, third, *_ = every(client, "/?verdict=manual_review")
    assert client.get("/next").url.path == f"/ecg/COPY{first}"
    assert client.get(f"/next?skip=COPY{first}").url.path == f"/ecg/COPY{second}"
    other = logged_in(hospital.url, "second")[0]
    assert "Open: First Reader" in other.get("/?verdict=manual_review").text
    assert other.get(f"/next?skip=COPY{first}").url.path == f"/ecg/COPY{third}"


@pytest.mark.parametrize(
    ("text", "found"), [(" C1050 ", ["C1050"]), ("A1095", ["C1095"]), ("C105", []), ("%", []), ("' OR 1 --\0", [])]
)
def test_a_search_finds_a_whole_patient_id_or_accession_number(client, text, found):
    assert list(listed(search(client, text))) == found


def test_the_agreement_keeps_the_sample_apart(client):
    signed = copies(*range(90, 100))  # each as positive, and outside the sample
    hits = sum(number % 3 == 0 for number in signed)
    page = client.get(listed(client.get("/?view=sample&verdict=positive")).popitem()[1])
    decide(client, page, verdict="negative")
    sample, others = (
        " ".join(part.text_content().split()) for part in tree(client.get("/agreement")).xpath("//section")
    )
    assert "Specificity 0 of 1 read as no pattern 0.0% 0.0 to 79.3" in sample
    assert f"Sensitivity {hits} of {len(signed)} read as present" in others
    assert "Specificity 0 of 0" in others


def test_the_prior_is_overlaid_and_a_signed_result_returns_when_its_comparison_goes(hospital, client):
    prior = hospital.send(make_ecg(2, jp_uv=400, day=1))["OBR.F3"]
    later = hospital.send(replace(make_ecg(3), patient=make_ecg(2).patient), 2)["OBR.F3"]
    page = client.get(f"/ecg/{later}")
    assert re.findall(r"Prior, ([\d-]+)", page.text) == ["2025-03-01"]
    decide(client, page)
    hospital.oru("P2", 3)
    hospital.command("withdraw", prior, "--reason", "a test")
    hospital.oru("P2", 5)
    page = client.get(f"/ecg/{later}")
    assert "changed since this was signed" in text_of(page)
    assert any(later in client.get(f"/?verdict=positive&page={page}").text for page in (1, 2))
    assert "Choose a verdict" in text_of(decide(client, page))
    decide(client, page, verdict="positive")
    assert hospital.oru("P2", 6)["OBR.F25"] == "C"
    assert "already signed exactly this" in text_of(decide(client, client.get(f"/ecg/{later}")))
