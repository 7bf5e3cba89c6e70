from tests.service.charts.conftest import stepped  # noqa: F401
