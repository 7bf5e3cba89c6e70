import pytest

from tests.service.charts.hospital import Hospital
from tests.service.charts.stepped import Stepped


@pytest.fixture
def stepped(tmp_path):
    """Makes the `Stepped` service."""
    made = []

    def make(*links, **settings):
        made.append(Stepped(tmp_path, *links, **settings))
        return made[-1]

    yield make
    for service in made:
        service.close()


@pytest.fixture
def export():
    return Hospital().export
