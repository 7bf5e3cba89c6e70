"""Compare a result with the same patient's earlier ECG."""

from dataclasses import replace

from jpeak.analysis.findings.observations import MIN_LEADS, POINTS_DYNAMIC
from jpeak.result import Comparison, Prior, Result

JP_CHANGE_UV = 100.0  # the Shanghai score's "dynamic change"
COMPARABLE = ("positive", "negative")


def as_prior(result: Result) -> Prior:
    """What a later comparison needs of this result."""
    levels_uv = {name: lead.st_j_uv if lead.jp_uv is None else lead.jp_uv for name, lead in result.leads.items()}
    return Prior(
        acquired_at=result.source.acquired_at,
        verdict=result.verdict,
        jp_uv={name: level_uv for name, level_uv in levels_uv.items() if level_uv is not None},
        j_wave_leads=tuple(name for name, lead in result.leads.items() if lead.shape != "none"),
    )


def compare(result: Result, prior: Prior) -> Result:
    """The result with its change from the prior ECG, in each lead that has a J wave now or had one then."""
    now = as_prior(result)
    changes_uv = {
        name: level_uv - prior.jp_uv[name]
        for name, level_uv in now.jp_uv.items()
        if now.verdict in COMPARABLE and prior.verdict in COMPARABLE
        if name in prior.jp_uv and (name in now.j_wave_leads or name in prior.j_wave_leads)
    }
    changed = tuple(name for name, change_uv in changes_uv.items() if abs(change_uv) >= JP_CHANGE_UV)
    result = replace(result, prior=Comparison(prior.acquired_at, prior.verdict, changes_uv, changed))
    if not changed:
        return result
    points = result.shanghai_ecg_points
    if len(changed) >= MIN_LEADS and "positive" in (now.verdict, prior.verdict):
        points = max(points or 0.0, POINTS_DYNAMIC)
    return replace(result, observations=(*result.observations, "jp_change"), shanghai_ecg_points=points)
