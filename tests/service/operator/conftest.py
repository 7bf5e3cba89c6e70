from tests.review.conftest import chromium, new_tab  # noqa: F401
from tests.service.charts.conftest import stepped  # noqa: F401
