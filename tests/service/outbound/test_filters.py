import pickle

import pytest

from jpeak.errors import ConfigError
from jpeak.service.config.site import load_site
from tests.service.harness import write_site

RESULTS = {
    "plain": ("positive", None, (), "subtle"),
    "high": ("positive", "high", (), "distinct", False),
    "urgent": ("negative", "urgent", ("st_elevation",), None, True),
    "elevated": ("excluded", None, ("st_elevation",)),
}


def destination(folder, **filters):
    outbound = [{"kind": "folder", "path": "out"} | filters]
    return load_site(write_site(folder, inbound=[{"kind": "folder", "path": "in"}], outbound=outbound)).outbound[0]


@pytest.mark.parametrize(
    ("filters", "sent"),
    [
        ({}, "plain high urgent elevated"),
        ({"verdicts": ["positive"]}, "plain high"),
        ({"priorities": ["urgent"]}, "urgent"),
        ({"cautions": ["st_elevation"]}, "urgent elevated"),
        ({"priorities": ["high"], "cautions": ["st_elevation"]}, "high urgent elevated"),
        ({"verdicts": ["excluded"], "priorities": ["high"]}, "high elevated"),
        ({"grades": ["distinct"]}, "high"),
        ({"grades": ["subtle"], "priorities": ["urgent"]}, "plain urgent"),
        ({"new_only": True}, "plain urgent elevated"),
        ({"priorities": ["urgent", "high"], "grades": ["distinct"], "new_only": True}, "urgent"),
    ],
)
def test_a_result_is_sent_when_it_matches_any_filter_that_is_given(tmp_path, filters, sent):
    wants = pickle.loads(pickle.dumps(destination(tmp_path, **filters).wants))  # as a worker gets it
    assert [name for name, result in RESULTS.items() if wants(*result)] == sent.split()


@pytest.mark.parametrize(
    ("filters", "explanation"),
    [
        ({"priorities": ["low"]}, "priorities must be one of urgent, high"),
        ({"cautions": ["stemi"]}, "cautions must be from .*st_elevation"),
        ({"grades": ["faint"]}, "grades must be one of distinct, subtle"),
        ({"cautions": []}, "cautions must not be empty"),
    ],
)
def test_a_filter_that_could_never_match_is_a_wrong_setting(tmp_path, filters, explanation):
    with pytest.raises(ConfigError, match=explanation):
        destination(tmp_path, **filters)
