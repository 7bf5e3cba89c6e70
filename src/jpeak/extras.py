"""Optional dependencies, asked for before any work is done."""

from importlib.util import find_spec

from jpeak.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> None:
    """Say what to install when `module` is missing."""
    if find_spec(module) is None:
        raise MissingExtraError(f"{purpose} needs {module}: install it with `pip install 'jpeak[{extra}]'`")
