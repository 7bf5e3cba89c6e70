"""The 12 leads and the enlarged beats of the ECG page."""

from dataclasses import dataclass
from functools import partial

from markupsafe import Markup

from jpeak.model import J_LEADS, LEADS, ROW, Ecg
from jpeak.report.beat_panel import Axes, draw_beat, draw_panel, fitting_zoom, panel_caption
from jpeak.report.printout import LEAD_ROWS, MM_PER_MV, MM_PER_S, Drawn, draw_traces
from jpeak.report.sheet import WIDTH_MM, Box
from jpeak.result import Evidence, LeadFinding, Result
from jpeak.review.svg import SvgSheet

# The grid's heights, by whether each lead has a row of its own. The second is for traces that the first would cut off.
_HEIGHTS_MM = {False: (125.0, 190.0), True: (310.0, 400.0)}
_PANEL = Box(0, 0, 29.0, 52.0)  # as wide as in the PDF
_SINGLE_BEAT = (0.2, 0.55, 0.55)
_PRIOR = (0.8, 0.36, 0.0)


@dataclass(frozen=True)
class Traces:
    svg: Markup
    drawn: Drawn


@dataclass(frozen=True)
class Beats:
    svgs: dict[str, Markup]  # by lead
    caption: str


def traces(ecg: Ecg, result: Result, rhythm_lead: str, *, stacked: bool = False) -> Traces:
    """The PDF's printout, or if `stacked` the whole strip of each lead."""
    rows = [(lead,) for lead in LEADS] if stacked else LEAD_ROWS
    for height_mm in _HEIGHTS_MM[stacked]:
        grid = Box(0, 0, WIDTH_MM, height_mm)
        sheet = SvgSheet(grid)
        drawn = draw_traces(sheet, grid, ecg, result, None if stacked else rhythm_lead, rows)
        if not drawn.is_cut:
            break
    return Traces(sheet.element("The 12 leads", MM_PER_S, drawn.mm_per_mv), drawn)


def beats(result: Result, prior: Result | None = None, *, overlaid: bool = False) -> Beats:
    """Each lead's median beat. If `overlaid`, with its single beats and the prior's median, aligned at QRS onset."""
    evidence, earlier = result.evidence, prior.evidence if prior else Evidence()
    axes = Axes(_PANEL, fitting_zoom(_PANEL, result))
    svgs = {}
    for name in J_LEADS:
        sheet = SvgSheet(_PANEL)
        underlay = partial(_draw_underlay, sheet, axes, ROW[name], evidence, earlier) if overlaid else None
        draw_panel(sheet, axes, name, result.leads.get(name, LeadFinding()), evidence, underlay)
        svgs[name] = sheet.element(f"Median beat of lead {name}", axes.zoom * MM_PER_S, axes.zoom * MM_PER_MV)
    return Beats(svgs, panel_caption(axes.zoom, evidence))


def _draw_underlay(sheet: SvgSheet, axes: Axes, row: int, evidence: Evidence, earlier: Evidence) -> None:
    if (beats_uv := evidence.beats_uv) is not None:
        with sheet.layer("single-beats"):
            for uv in beats_uv[:, row]:
                draw_beat(sheet, axes, uv, evidence.median_start_ms, 0.14, _SINGLE_BEAT)
    if earlier.median_uv is not None:
        with sheet.layer("prior-beat"):
            draw_beat(sheet, axes, earlier.median_uv[row], earlier.median_start_ms, 0.34, _PRIOR)
