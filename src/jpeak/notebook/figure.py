"""An ECG and its result as a matplotlib figure."""

from typing import TYPE_CHECKING

from jpeak.analysis.pipeline import require_ecg
from jpeak.errors import ArgumentError
from jpeak.extras import require
from jpeak.model import Ecg
from jpeak.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(ecg: Ecg, result: Result) -> "Figure":
    """Draw the 12 leads, the median beats with their J points, and the result's sentences.

    Parameters
    ----------
    ecg
        The ECG.
    result
        What `jpeak.analyze` returned for it.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it as the last value of a cell; `savefig` writes it. It names no patient.

    Examples
    --------
    >>> import jpeak
    >>> from jpeak.simulator import Scenario, simulate
    >>> ecg = simulate(Scenario("notch"))
    >>> jpeak.plot(ecg, jpeak.analyze(ecg)).get_suptitle()
    'positive, high priority (consensus criteria)'
    """
    require_ecg("ecg", ecg)
    if not isinstance(result, Result):
        raise ArgumentError(f"result must be a Result, not {type(result).__name__}: pass jpeak.analyze(ecg)")
    if result.source.sha256 and ecg.source.sha256 and result.source.sha256 != ecg.source.sha256:
        raise ArgumentError("the result is of another ECG: pass jpeak.analyze(ecg)")
    require("matplotlib", "research", "plot")
    from jpeak.notebook.drawing import draw

    return draw(ecg, result)
