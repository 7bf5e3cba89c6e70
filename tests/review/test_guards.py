"""Who may do what in the service, what is recorded, and the operator's actions."""

import json
import re
import signal
import ssl

import httpx2
import pytest
from click.testing import CliRunner

from jpeak.cli import main
from jpeak.errors import ConfigError
from jpeak.review.pages import agreement, ecg, login, operator, signing, worklist
from jpeak.service.config.site import load_site
from tests.review.cases import decide, submit, text_of, tree
from tests.review.hospital import PASSWORD, logged_in, number, running
from tests.service.harness import eventually, free_port, jpeak, make_ecg, write_site
from tests.service.outbound.test_tls import identity, keys  # noqa: F401  (a fixture)

PAGES = [page for module in (agreement, ecg, login, operator, signing, worklist) for page in module.ROUTES]


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site")) as made:
        made.result_id = made.send(make_ecg(number()))["OBR.F3"]
        yield made
        assert not re.search("Secretname|ERROR|password", made.service.log)


@pytest.fixture(scope="module")
def clients(hospital):
    return {"physician": logged_in(hospital.url, "first")[0], "operator": logged_in(hospital.url, "operator")[0]}


def csrf_of(client):
    return tree(client.get("/")).xpath("string(//input[@name='csrf']/@value)")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.method} {page.path}")
def test_a_page_needs_a_login_its_role_and_for_a_form_the_csrf_token(hospital, clients, page):
    path = page.path.replace("{key}", hospital.result_id).replace("{number:int}", "1")
    form = {"version": "1", "verdict": "negative", "action": "pause", "target": "ehr"}
    answers = [httpx2.request(page.method, hospital.url + path, data=form)]
    assert answers[0].headers["location"].startswith("/login?")
    for role, client in clients.items():
        if page.role not in (role, None):
            answers.append(client.request(page.method, path, data=form | {"csrf": csrf_of(client)}))
        elif page.method == "POST":
            answers += [client.post(path, data=form | token) for token in ({}, {"csrf": "é"})]
    assert {answer.status_code for answer in answers[1:]} <= {403}
    for answer in answers:
        assert "Secretname" not in answer.text
        assert answer.headers["cache-control"] == "no-store"
        assert answer.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")


def test_views_searches_and_decisions_are_audited_by_name_and_without_the_patient(hospital, clients):
    sent = make_ecg(number(), patient_id="SOUGHT")
    result_id, client = hospital.send(sent)["OBR.F3"], clients["physician"]
    hospital.service.settled()
    before = len(hospital.audit())
    submit(client, client.get("/"), "@role='search'", text="SOUGHT")
    assert client.get(f"/ecg/{result_id}/report.pdf").content.startswith(b"%PDF")
    decide(client, client.get(f"/ecg/{result_id}"), comment="Secretname")
    clients["operator"].get(f"/ecg/{result_id}")
    events = hospital.audit()[before:]
    said = [(event["event"], event["detail"].split("by ")[-1]) for event in events if "by " in event["detail"]]
    assert said[:5] == [("listed", "first"), ("searched", "first"), *[("viewed", "first")] * 2, ("final", "101")]
    assert said[-1] == ("denied", "operator")
    assert all(result_id in event["detail"] for event in events[1:5])
    assert not re.search("SOUGHT|Secretname", json.dumps(events))


@pytest.mark.parametrize(("length", "status"), [(1000, 200), (1001, 409), (70_000, 413)])
def test_a_comment_has_a_limit(hospital, clients, length, status):
    client = clients["physician"]
    assert decide(client, client.get(f"/ecg/{hospital.result_id}"), comment="x" * length).status_code == status


def test_failed_logins_are_slowed_and_audited_and_a_login_leads_only_to_our_own_pages(hospital):
    client, answer = logged_in(hospital.url, "second", "wrong")
    assert text_of(logged_in(hospital.url, "my password")[1]) == text_of(answer)
    failures = 0
    while answer.status_code == 401 and failures < 10:  # on a busy machine the first waits may pass unnoticed
        failures += 1
        answer = submit(client, answer, "@action='/login'", login="second", password="wrong")
    assert (answer.status_code, failures >= 3) == (429, True)
    names = [event["detail"].split()[-1] for event in hospital.audit() if event["event"] == "login failed"]
    assert sorted(names) == [*["second"] * failures, "unknown"]
    with httpx2.Client(base_url=hospital.url) as client:
        assert client.post("/login", data={"login": "first", "password": PASSWORD}).status_code == 403
        answer = submit(
            client, client.get("/login"), "@action='/login'", login=" FIRST", password=PASSWORD, then="//localhost/"
        )
    assert answer.headers["location"] == "/"
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))


def test_an_account_works_at_once_and_a_change_ends_its_sessions(hospital):
    def user(*arguments, password=""):
        return (
            CliRunner()
            .invoke(main, ["user", *arguments, "--config", hospital.service.config], input=f"{password}\n")
            .output
        )

    adding = ("add", "New", "--role", "physician", "--role", "operator", "--family-name", "Reader", "--id", "7")
    assert "at least 12" in user(*adding, password="short")
    assert user(*adding, password=PASSWORD) == "Added new.\n"
    assert "has an account" in user(*adding, password=PASSWORD)
    assert "new: Reader, ID 7, operator and physician" in user("list")
    (here, _), (elsewhere, _) = logged_in(hospital.url, "new"), logged_in(hospital.url, "new")
    change = {"new": PASSWORD[::-1], "again": PASSWORD[::-1]}
    for password, words in (("wrong", "present password is wrong"), (PASSWORD, "password is changed")):
        assert words in text_of(submit(here, here.get("/password"), "@class='fields'", password=password, **change))
    assert (here.get("/").url.path, elsewhere.get("/").url.path) == ("/", "/login")
    user("password", "new", password=PASSWORD)
    assert here.get("/").url.path == "/login"
    here, page = logged_in(hospital.url, "new")
    user("remove", "new")
    assert (page.url.path, here.get("/").url.path) == ("/", "/login")


def act(client, path, action, **values):
    return submit(client, client.get(path), f"input[@value='{action}']", **values)


def test_the_operator_assigns_a_held_ecg_and_resends_and_reprocesses_its_result(hospital, clients):
    client = clients["operator"]
    hospital.send(make_ecg(number(), patient_id="000000"), messages=0)
    [path] = eventually(lambda: tree(client.get("/operator")).xpath("//section[h2='Held (1)']//a/@href"))
    assert "Sample, Secretname; ID 000000; 2025-03-14" in client.get(path).text
    for wrong in ({"birth_date": "3/2/71"}, {"sex": "X"}, {"reason": " "}, {"patient_id": "XXXX"}):
        refused = act(client, path, "assign", **{"patient_id": "FOUND", "reason": "the ward rang"} | wrong)
        assert (refused.status_code, "Nothing was done" in refused.text) == (409, True)
    act(
        client, path, "assign", patient_id="FOUND", family_name="Found", birth_date="1971-02-03", reason="the ward rang"
    )
    first = hospital.oru("FOUND", 1)
    hospital.service.settled()
    assert first["PID.F5"] == "Found"
    act(client, path, "resend", reason="lost")
    assert hospital.oru("FOUND", 2)["OBR.F3"] == first["OBR.F3"]
    hospital.service.settled()
    act(client, path, "reprocess", reason="new criteria")
    hospital.oru("FOUND", 3)
    text = text_of(client.get(path))
    for words in ("by operator: the ward rang", "delivered AA", "PID|1||FOUND", "of Base64]"):
        assert words in text
    assert client.get("/operator/ecg/" + "9" * 30).status_code == 404


def test_the_operator_pauses_a_destination_and_retries_and_dismisses_a_quarantined_ecg(hospital, clients):
    client = clients["operator"]
    assert "Paused by operator" in act(client, "/operator", "pause").text
    assert [link["paused"] for link in hospital.service.status()["outbound"]] == [True, False]
    assert "Paused by" not in act(client, "/operator", "resume").text
    hospital.send_without_leads(make_ecg(number()))
    link = "//section[h2='Quarantined (1)']//a/@href"
    [path] = eventually(lambda: tree(client.get("/operator")).xpath(link))
    assert "1 ECG(s) again" in act(client, path, "retry").text
    eventually(lambda: tree(client.get("/operator")).xpath(link))
    act(client, path, "dismiss-quarantined", reason="not an ECG")
    assert "Quarantined (" not in client.get("/operator").text


def site_with(folder, review):
    return write_site(folder, inbound=[{"kind": "http", "port": 8080}], **({"review": review} if review else {}))


OIDC = {"issuer": "https://localhost", "client_id": "jpeak", "physician_groups": ["a"]}


@pytest.mark.parametrize(
    ("review", "message"),
    [
        ({"host": "127.0.0.1"}, r"\[review\]: port is missing"),
        ({"port": 8080}, "give the page its own"),
        ({"port": 1, "sample_precent": 1}, "did you mean sample_percent"),
        ({"port": 1, "host": "0.0.0.0"}, "unencrypted; set tls"),
        ({"port": 1, "url": "https://localhost/jpeak"}, "without a path"),
        ({"port": 1, "oidc": {"client_id": "a"}}, "oidc.issuer is missing"),
        ({"port": 1, "oidc": OIDC | {"issuer": "http://login.example.org"}}, "must start with https"),
        ({"port": 1, "oidc": OIDC | {"physician_groups": []}}, "no one could log in"),
        ({"port": 1, "oidc": OIDC | {"scope": "openid"}}, "did you mean scopes"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, review, message):
    with pytest.raises(ConfigError, match=message):
        load_site(site_with(tmp_path, review))


def test_the_page_is_off_by_default_and_check_says_when_no_one_can_log_in(tmp_path):
    assert load_site(site_with(tmp_path, None)).review is None
    config = write_site(tmp_path, inbound=[{"kind": "http", "port": free_port()}], review={"port": free_port()})
    assert "add an account with `jpeak user add`" in jpeak("check", "--config", config).output


def test_over_tls_the_cookie_is_secure_and_a_reload_brings_the_sites_new_sentences(tmp_path, keys):  # noqa: F811
    with running(tmp_path, tls=identity(keys, "server")) as hospital:
        trust = ssl.create_default_context(cafile=keys / "server.pem")
        client, _ = logged_in(hospital.url.replace("http:", "https:"), "first", verify=trust)
        assert all(cookie.secure and cookie.name.startswith("__Host-") for cookie in client.cookies.jar)
        path = f"/ecg/{hospital.send(make_ecg(number()))['OBR.F3']}"
        (tmp_path / "own.toml").write_text('verdict.positive = "Muster."')
        config = hospital.service.config
        config.write_text(config.read_text().replace("workers = 1", 'workers = 1, statements = "own.toml"'))
        hospital.service.process.send_signal(signal.SIGHUP)
        eventually(lambda: "reloaded the" in hospital.service.log)
        assert "Muster." in client.get(path).text
