import pickle
from importlib.resources import files

import pytest

from jpeak.errors import ConfigError
from jpeak.export.profile import load_profile
from tests.export.cases import site_profile


def test_the_template_is_the_default_and_its_examples_work(tmp_path):
    template = files("jpeak_templates").joinpath("oru.toml").read_text(encoding="utf-8")
    assert site_profile(tmp_path, template) == load_profile()
    for example in ("ER_FLAG", "QTC_FRIDERICIA", "positive"):
        template = template.replace(f"# {example} =", f"{example} =")
    profile = site_profile(tmp_path, template)
    assert (list(profile.codes), list(profile.flag)) == (["ER_FLAG", "QTC_FRIDERICIA"], ["positive"])
    assert pickle.loads(pickle.dumps(profile)) == profile


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('message.version = "2.7"', "must be one of 2.3, 2.3.1"),
        ("message.version = 2.5", "message.version must be text"),
        ('version = "2.3"', r"belongs under \[message\]"),
        ('message.verison = "2.3"', "message.verison is not a known key"),
        ('message.character_set = "klingon"', "unknown character set"),
        ('message.character_set = "UNICODE UTF-16"', "is not written"),
        ('message = { character_set = "ASCII", sending_facility = "Åbo" }', "ASCII cannot hold 'Åbo'"),
        ('message.sending_facility = "A^1.2^ISO"', "write it as a list"),
        ('order.status = "F"', "order.status must be one of P, R"),
        ('order.accession_field = "OBR-3"', "order.accession_field must be one of"),
        ('order.accession_field = "OBR-2"', 'placer_field must be "none"'),
        ('order.service = ["", "text"]', "needs an identifier"),
        ('pdf.mode = "pointer"', "must hold {id}"),
        ('pdf.pointer = "{id}/{name}"', "only the placeholders"),
        ("codes.ER_FLAG = false", "cannot be left out"),
        ("codes.QRS = 555", "codes.QRS must be text"),
        ('codes.QRSD = "555"', "codes.QRSD is not a known key"),
        ('flag = { negative = "N", excluded = "N" }', "two verdicts one code"),
        ('fhir.patient_system = "MRN"', "must be a URI"),
        ('fhir.time_zone = "Mars/Olympus"', "not a name like"),
    ],
)
def test_a_wrong_profile_is_explained(tmp_path, text, fault):
    with pytest.raises(ConfigError, match=fault) as refusal:
        site_profile(tmp_path, text)
    assert str(refusal.value).startswith(str(tmp_path / "oru.toml"))
