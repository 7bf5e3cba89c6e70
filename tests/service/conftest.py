import pytest

from jpeak.service.runtime import faults
from tests.service.rig import Rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """Makes a `Rig`. Making another one is a restart with new settings on the same state."""
    monkeypatch.setattr(faults, "FIRST_PAUSE_S", 0.02)
    running = []

    def make(*links, **settings):
        if running:
            running.pop().close()
        running.append(Rig(tmp_path, *links, **settings))
        return running[0]

    yield make
    if running:
        running.pop().close()
