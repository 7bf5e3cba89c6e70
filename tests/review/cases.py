"""ECGs for the page's tests, and a client that fills in its forms without a browser."""

from dataclasses import replace

import numpy as np
from lxml import html

from jpeak import analyze
from jpeak.simulator import Scenario, simulate
from tests.service.harness import make_ecg

MARKUP = "<script>alert(1)</script><img>\"'</bdi>&amp;{{7*7}}"


def regular_ecg(number):
    """Notches at exactly 75 bpm, so RR is 800 ms."""
    signal = simulate(Scenario("notch", hr_bpm=75, rr_spread=0, wander_uv=0, noise_uv=1))
    return replace(make_ecg(number), uv=signal.uv)


def unreadable_ecg(number, **patient):
    """Its result is `manual_review`: the lateral chest leads are flat."""
    ecg = make_ecg(number, shape="none", **patient)
    return replace(ecg, uv=np.where(np.arange(12)[:, None] >= 9, 0.0, ecg.uv))


def injured_ecg(number):
    """Its result is `urgent`: 0.7 mV of ST elevation in V2 to V4."""
    ecg = make_ecg(number, shape="none")
    shift_uv, times_s = np.zeros_like(ecg.uv), np.arange(ecg.uv.shape[1]) / ecg.sampling_hz
    for beat in analyze(ecg).beats:
        shift_uv[7:10] += np.interp(times_s - beat.onset_s, [0.05, 0.08, 0.28, 0.38], [0, 700, 700, 0])
    return replace(ecg, uv=ecg.uv + shift_uv)


def tree(response):
    return html.fromstring(response.text)


def text_of(response):
    return " ".join(" ".join(tree(response).find("body").itertext()).split())


def submit(client, page, selector, to="action", /, **changes):
    """Post the first such form of `page` as a browser would, with some values changed."""
    form = tree(page).xpath(f"//form[{selector}]")[0]
    values = dict(form.form_values())
    for select in form.xpath("//select[@form=$id]", id=form.get("id", "")):
        values[select.name] = select.value
    return client.post(form.get(to) or page.url.path, data=values | changes)


def decide(client, page, **changes):
    return submit(client, page, "@id='decision'", **changes)


def keep(client, page, **changes):
    """Save a draft, as the page's script does."""
    return submit(client, page, "@id='decision'", "data-draft", **changes).json()


def chosen(page):
    """What the decision form holds, without the fields that the reader does not see."""
    fields = tree(page).xpath("//select | //textarea | //input[@checked]")
    return {field.name: field.value for field in fields}


def listed(response):
    """The worklist: the link of each row, by patient ID."""
    return {row.xpath("string(td/bdi)"): row.xpath("string(th/a/@href)") for row in tree(response).xpath("//tbody/tr")}
