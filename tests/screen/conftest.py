from tests.archives import archive, ecgs, large_archive, muse  # noqa: F401
