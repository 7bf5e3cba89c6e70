"""OpenID Connect, against a provider on loopback."""

import time

import httpx2
import pytest
from joserfc.jwk import RSAKey

from tests.review.browser import assert_accessible, sign
from tests.review.cases import text_of, tree
from tests.review.hospital import PASSWORD, number, running
from tests.review.provider import CLIENT, SECRET, Provider
from tests.service.harness import free_port, make_ecg

CLAIMS = {"preferred_username": "4711", "family_name": "Reader", "given_name": "Remote", "access": {"roles": ["heart"]}}
IDLE_S = 600


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    (folder / "secret").write_text(f"{SECRET}\n")
    with Provider(f"http://127.0.0.1:{port}/login/callback") as provider:
        oidc = {"issuer": provider.issuer, "client_id": CLIENT, "client_secret_file": "secret"}
        oidc |= {"groups_claim": "access.roles", "physician_groups": ["heart"], "operator_groups": ["it"]}
        with running(folder, port=port, oidc=oidc, session_idle_s=IDLE_S) as hospital:
            yield hospital, provider


@pytest.fixture
def hospital(site):
    return site[0]


@pytest.fixture
def provider(site):
    site[1].claims, site[1].user_info, site[1].signing_key = dict(CLAIMS), {}, site[1].key
    return site[1]


@pytest.fixture
def client(hospital):
    with httpx2.Client(base_url=hospital.url, follow_redirects=True, timeout=60) as made:
        yield made


def way_back(client):
    return tree(client.get("/login/start")).xpath("string(//@href)")


def test_a_physician_signs_under_the_providers_name_and_an_idle_page_clears_itself(hospital, provider, new_tab):
    ecg = make_ecg(number())
    wanted = f"{hospital.url}/ecg/{hospital.send(ecg)['OBR.F3']}"
    page = new_tab()
    page.goto(wanted)
    assert_accessible(page)
    page.get_by_text("Log in with your hospital account").click()
    page.get_by_text("Continue").click()
    page.wait_for_url(wanted)
    sign(page)
    assert str(hospital.oru(ecg.patient.id, 2).segment("OBR")[32]).startswith("4711&Reader&Remote")
    page.clock.install()
    page.goto(wanted)
    page.clock.fast_forward(1000 * (IDLE_S - 30))
    assert page.url == wanted
    page.clock.fast_forward(60_000)
    page.wait_for_url("**/login?*")
    assert "Secretname" not in page.content()


def test_groups_may_come_from_the_user_info(client, provider):
    del provider.claims["access"]
    provider.user_info = {"access": {"roles": ["it", "other"]}}
    assert client.get(way_back(client)).url.path == "/operator"


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"access": {"roles": ["heartless"]}}, "none of the groups"),
        ({"preferred_username": ""}, "did not send the claim preferred_username"),
        ({"aud": "another"}, "could not be verified"),
        ({"iss": "http://localhost/other"}, "could not be verified"),
        ({"nonce": "another"}, "could not be verified"),
        ({"exp": int(time.time()) - 3600}, "could not be verified"),
    ],
)
def test_a_token_that_is_not_for_a_user_of_this_page_is_refused(client, provider, claims, message):
    provider.claims |= claims
    assert message in text_of(client.get(way_back(client)))
    assert client.get("/").url.path == "/login"


def test_a_token_under_another_key_is_refused(client, provider):
    provider.signing_key = RSAKey.generate_key(2048, {"kid": "1"})
    assert "could not be verified" in text_of(client.get(way_back(client)))


@pytest.mark.parametrize("key_id", ["1", "2"])
def test_a_new_key_needs_no_restart_and_the_withdrawn_one_stops_working(client, provider, key_id):
    assert client.get(way_back(client)).url.path == "/"
    provider.key = RSAKey.generate_key(2048, {"kid": key_id})
    assert "could not be verified" in text_of(client.get(way_back(client)))
    provider.signing_key = provider.key
    assert client.get(way_back(client)).url.path == "/"


@pytest.mark.parametrize(
    ("user_info", "name"),
    [
        ({"family_name": "Asked", "given_name": "For"}, "For Asked"),
        ({"sub": "another", "family_name": "Else"}, "4711"),
        (None, "4711"),
    ],
)
def test_a_name_that_the_token_lacks_comes_from_the_user_info(client, provider, user_info, name):
    del provider.claims["family_name"], provider.claims["given_name"]
    provider.user_info = user_info
    assert tree(client.get(way_back(client))).xpath("string(//*[@class='who'])") == name


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(hospital, client, provider):
    answer = way_back(client)
    assert httpx2.get(answer).status_code == 403
    assert client.get(answer).url.path == "/"
    assert client.get(answer).status_code == 403
    assert [event["event"] for event in hospital.audit()[-4:]] == [
        "login failed",
        "logged in",
        "listed",
        "login failed",
    ]


def test_local_accounts_are_off_and_check_names_the_redirect_uri(hospital, client, provider):
    assert client.post("/login", data={"login": "first", "password": PASSWORD}).status_code == 405
    assert provider.redirect_uri in hospital.command("check")
