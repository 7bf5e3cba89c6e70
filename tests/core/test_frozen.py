"""A Result cannot be changed at any depth, however it was made."""

import copy
import json
import pickle
from collections.abc import Mapping
from dataclasses import FrozenInstanceError, asdict, fields, is_dataclass, replace
from datetime import datetime

import numpy as np
import pytest

import jpeak
from jpeak.model import Patient
from jpeak.result import Evidence, LeadFinding
from jpeak.simulator import Scenario, simulate


@pytest.fixture(scope="module")
def result():
    ecg = replace(simulate(Scenario(shape="notch")), patient=Patient(id="7"))
    return jpeak.analyze(ecg, prior=ecg)


def parts(value):
    yield value
    if is_dataclass(value):
        value = [getattr(value, item.name) for item in fields(value)]
    elif isinstance(value, Mapping):
        value = value.values()
    elif not isinstance(value, tuple):
        return
    for item in value:
        yield from parts(item)


@pytest.mark.parametrize("made", [copy.copy, copy.deepcopy, replace, lambda one: pickle.loads(pickle.dumps(one))])
def test_no_part_of_a_result_can_be_changed(result, made):
    seen = set()
    for part in parts(made(result)):
        if is_dataclass(part):
            with pytest.raises(FrozenInstanceError):
                setattr(part, fields(part)[0].name, None)
        elif isinstance(part, Mapping):
            seen.add(Mapping)
            with pytest.raises(TypeError, match="read-only"):
                part["II"] = None
        elif isinstance(part, np.ndarray):
            seen.add(np.ndarray)
            with pytest.raises(ValueError, match="read-only"):
                part[0] = 0
        else:
            assert isinstance(part, str | int | float | tuple | datetime | None)
    assert seen == {Mapping, np.ndarray}
    assert made(result).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    "change",
    ["leads.clear()", "leads.pop('II')", "leads.popitem()", "leads.setdefault('V1')", "leads.update(V1=None)",
     "del leads['II']", "leads |= {}"],
)  # fmt: skip
def test_every_way_to_change_a_mapping_is_refused(result, change):
    with pytest.raises(TypeError, match="read-only"):
        exec(change, {"leads": result.leads})


def test_a_callers_dict_list_and_array_are_copied(result):
    leads, affected, strip = {"II": LeadFinding()}, {"noise": ["V5"]}, np.zeros((12, 5))
    own = replace(result, leads=leads, affected_leads=affected, evidence=Evidence(strip))
    assert own.leads == leads
    leads.clear()
    affected["noise"].append("V6")
    strip += 1
    assert (list(own.leads), own.affected_leads, own.evidence.strip_uv.max()) == (["II"], {"noise": ("V5",)}, 0)
    assert replace(own.evidence, t_end_ms=1.0).strip_uv is own.evidence.strip_uv


def test_a_result_gives_plain_values_that_can_be_changed(result):
    values = result.to_dict()
    assert json.loads(json.dumps(values, allow_nan=False)) == values
    values["leads"]["II"]["shape"] = values["beats"][0]["jp_uv"]["II"] = None
    assert (result.leads | {})["II"].shape == asdict(result)["leads"]["II"]["shape"] == "notch"


def test_an_unpickled_ecg_is_still_read_only():
    assert not pickle.loads(pickle.dumps(simulate(Scenario()))).uv.flags.writeable
