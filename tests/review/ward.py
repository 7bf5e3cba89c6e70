"""The review page over a service that a test takes step by step, with the real analysis."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace

import httpx2

from jpeak.review.desk import User
from jpeak.review.folder.study import bind
from jpeak.review.web import cookie_name
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.page.host import make_host
from samples.writers import write_hl7v2
from tests.review.browser import served
from tests.review.hospital import USERS
from tests.service.charts.stepped import EHR, Stepped


class Ward:
    def __init__(self, folder, outbound=(EHR,), **options):
        self.service = Stepped(folder, outbound, stub_analysis=False, review={"port": 1}, **options)
        self._serving = ExitStack()

    def start(self, undo_s=0.0):
        """Or start again, which ends every session."""
        self._serving.close()
        service, listener = self.service, self._serving.enter_context(bind(0))
        host = make_host(service.site, service.state, lambda: service.plan)
        self.host = replace(host, desk=ServiceDesk(service.state, undo_s=undo_s), port=listener.getsockname()[1])
        self.url = self._serving.enter_context(served(self.host, listener))
        self.first, self.second = map(self._client, ("first", "second"))

    def close(self):
        self._serving.close()
        self.service.close()

    def send(self, ecg):
        """Returns the path of its page."""
        self.service.send(write_hl7v2(ecg))
        return f"/ecg/{self.service.orus[-1].field('OBR', 3)}"

    def last_oru(self):
        self.service.settle(attempts=20)
        return self.service.orus[-1]

    def _client(self, login):
        session = self.host.sessions.open(User(login, USERS[login][0], frozenset({"physician"})))
        cookies = {cookie_name(self.host): session.token}
        client = httpx2.Client(base_url=self.url, cookies=cookies, follow_redirects=True, timeout=60)
        return self._serving.enter_context(client)


@contextmanager
def opened_ward(folder, *arguments, **options):
    ward = Ward(folder, *arguments, **options)
    try:
        ward.start()
        yield ward
    finally:
        ward.close()


def rows(oru):
    """The fields of each OBX, by its code."""
    lines = (line.split("|") for line in oru.data.decode().split("\r") if line.startswith("OBX"))
    return {fields[3].split("^")[0]: fields for fields in lines}


def codes(oru, key):
    return [value.split("^")[0] for value in rows(oru)[key][5].split("~")]
