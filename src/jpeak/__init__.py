"""Screen resting 12-lead ECGs for the early repolarization pattern.

The names exported here are the public Python interface. They load on first use, so that
`jpeak --help` does not pay for numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jpeak.errors import JpeakError, ReadError
from jpeak.version import __version__

if TYPE_CHECKING:
    from jpeak.analysis.pipeline import analyze
    from jpeak.model import Ecg
    from jpeak.notebook.figure import plot
    from jpeak.notebook.frame import to_frame
    from jpeak.reading import read
    from jpeak.result import Result

__all__ = ["Ecg", "JpeakError", "ReadError", "Result", "__version__", "analyze", "plot", "read", "to_frame"]

_HOMES = {
    "Ecg": "jpeak.model",
    "Result": "jpeak.result",
    "analyze": "jpeak.analysis.pipeline",
    "read": "jpeak.reading",
    "plot": "jpeak.notebook.figure",
    "to_frame": "jpeak.notebook.frame",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jpeak' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
