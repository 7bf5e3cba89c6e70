"""Screen resting 12-lead ECGs for the early repolarization pattern.

>>> import jpeak
>>> jpeak.analyze(jpeak.read("samples/ecgs/notch-inferior.dcm")).verdict
'positive'

The names exported here are the public Python interface. They load on first use, so that
`jpeak --help` does not import numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jpeak.errors import ArgumentError, ConfigError, JpeakError, MissingExtraError, PatientMismatchError, ReadError
from jpeak.version import __version__

if TYPE_CHECKING:
    from jpeak.analysis.pipeline import analyze
    from jpeak.cohort.interface import study
    from jpeak.model import INDEPENDENT_LEADS, LEADS, Ecg
    from jpeak.notebook.figure import plot
    from jpeak.notebook.frame import to_frame
    from jpeak.outputs import render
    from jpeak.reading import read, read_each
    from jpeak.result import Result
    from jpeak.wire.input import Input

__all__ = [
    "INDEPENDENT_LEADS",
    "LEADS",
    "ArgumentError",
    "ConfigError",
    "Ecg",
    "Input",
    "JpeakError",
    "MissingExtraError",
    "PatientMismatchError",
    "ReadError",
    "Result",
    "__version__",
    "analyze",
    "plot",
    "read",
    "read_each",
    "render",
    "study",
    "to_frame",
]

_MODULE_OF = {
    "INDEPENDENT_LEADS": "model",
    "LEADS": "model",
    "Ecg": "model",
    "Input": "wire.input",
    "Result": "result",
    "analyze": "analysis.pipeline",
    "plot": "notebook.figure",
    "read": "reading",
    "read_each": "reading",
    "render": "outputs",
    "study": "cohort.interface",
    "to_frame": "notebook.frame",
}
_SUBMODULES = ("errors", "model", "outputs", "reading", "simulator")  # the docs name these, as in `jpeak.model.Patient`


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return import_module(f"jpeak.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'jpeak' has no attribute {name!r}")
    return getattr(import_module(f"jpeak.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, *(name for name in globals() if name.startswith("__") and name not in __all__)]
