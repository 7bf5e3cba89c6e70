import pytest

from tests.review import browser


@pytest.fixture(scope="module")
def chromium():
    """One for each module: while Playwright runs, its event loop keeps other tests from starting theirs."""
    with browser.launched() as launched:
        yield launched


@pytest.fixture
def new_tab(chromium):
    with browser.tabs(chromium) as opener:
        yield opener
