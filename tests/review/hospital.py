"""A running service with its review page, a python-hl7 EHR and a folder that gets every format."""

import json
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from itertools import count

import httpx2
from pydicom import dcmread

from jpeak.decision import Physician
from jpeak.review.access.passwords import Account, hash_password
from jpeak.review.desk import User
from jpeak.service.state import access
from jpeak.service.state.tables.accounts import StoredAccounts
from samples.writers import write_dicom
from tests.review.cases import MARKUP, submit
from tests.service.harness import Service, eventually, free_port, jpeak, write_site
from tests.service.peers import PythonHl7Ehr, store_dicom

PASSWORD = "a long test password"
USERS = {
    "first": (Physician("101", "Reader", "First"), "physician"),
    "second": (Physician("102", "Reader", "Second"), "physician"),
    "markup": (Physician("1|^&~\\", MARKUP, "A|B^C&D~E\\F"), "physician"),
    "operator": (Physician("operator", "Operator"), "operator"),
}
number = count(1).__next__  # of a patient that no other test has


@cache
def _password_hash():
    return hash_password(PASSWORD)


def add_accounts(state):
    for login, (person, role) in USERS.items():
        StoredAccounts(state).save(Account(User(login, person, frozenset({role})), _password_hash()), "test")


class Hospital:
    def __init__(self, service, ehr, dicom_port, url):
        self.service, self.ehr, self.url, self._dicom_port = service, ehr, url, dicom_port
        self.out = service.config.with_name("out")

    def send(self, ecg, messages=1):
        """Returns the ORU that the EHR got, once it has that many about the patient."""
        store_dicom(self._dicom_port, write_dicom(ecg))
        return self.oru(ecg.patient.id, messages) if messages else None

    def send_without_leads(self, ecg):
        dataset, file = dcmread(BytesIO(write_dicom(ecg))), BytesIO()
        del dataset.WaveformSequence[0].ChannelDefinitionSequence
        dataset.save_as(file)
        store_dicom(self._dicom_port, file.getvalue())

    def oru(self, patient_id, nth):
        """It cuts short the time in which a signature can be undone."""
        with access.visit(self.out.with_name("state")) as state, state.transaction():
            state.write("UPDATE versions SET not_before = 0 WHERE not_before")
        return eventually(lambda: self.ehr.about(patient_id)[nth - 1 :])[0]

    def command(self, *arguments):
        outcome = jpeak(*arguments, "--config", self.service.config)
        assert outcome.exit_code == 0, outcome.output
        return outcome.output

    def audit(self):
        return [json.loads(line) for line in self.command("status", "--audit").splitlines()]

    def log_in(self, page, login):
        page.goto(self.url)
        page.get_by_label("User name").fill(login)
        page.get_by_label("Password").fill(PASSWORD)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        return page


def logged_in(url, login, password=PASSWORD, **options):
    """A client without a browser, and the answer to its login."""
    client = httpx2.Client(base_url=url, follow_redirects=True, timeout=60, **options)
    return client, submit(client, client.get("/"), "@action='/login'", login=login, password=password)


@contextmanager
def running(folder, **review):
    review = {"port": free_port()} | review
    with PythonHl7Ehr() as ehr:
        inbound = {"kind": "dicom", "port": free_port()}
        outbound = [
            {"kind": "mllp", "name": "ehr", "host": "127.0.0.1", "port": ehr.port},
            {"kind": "folder", "path": "out", "formats": ["pdf", "fhir", "dicom-sr"]},
        ]
        config = write_site(folder, inbound=[inbound], outbound=outbound, review=review, analysis={"workers": 1})
        with access.own(folder / "state") as state:
            add_accounts(state)
        with Service(config) as service:
            yield Hospital(service, ehr, inbound["port"], f"http://127.0.0.1:{review['port']}")
