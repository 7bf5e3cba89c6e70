"""Uses the review page without a browser, by its links and forms."""

import httpx2
from lxml import html

from tests.released.calls import PATIENCE_S


def visitor(port):
    url = f"http://127.0.0.1:{port}"
    return httpx2.Client(base_url=url, follow_redirects=True, timeout=PATIENCE_S, trust_env=False)


def listed_ecgs(worklist):
    return list(dict.fromkeys(html.fromstring(worklist.text).xpath("//a/@href[starts-with(., '/ecg/')]")))


def submit(client, page, **values):
    """Posts the form that has the first of these fields."""
    tree = html.fromstring(page.text)
    form = tree.xpath("//form[.//*[@name=$name]]", name=next(iter(values)))[0]
    outside = {select.name: select.value for select in tree.xpath("//select[@form=$id]", id=form.get("id", ""))}
    data = dict(form.form_values()) | outside | values
    return client.post(form.get("action") or page.url.path, data=data).raise_for_status()
