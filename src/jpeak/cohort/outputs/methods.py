"""The paragraph of methods for a paper. It says only what this study did."""

from collections.abc import Iterable, Iterator

from jpeak.cohort.course import NO_VERDICT_AT_START
from jpeak.cohort.inputs.events import COMPETING, EVENT
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.report import Report
from jpeak.criteria import builtin_names, load_criteria
from jpeak.version import __version__

COUNTED_BY = {
    "first": "by the earliest ECG with a positive or negative verdict",
    "last": "by the latest ECG with a positive or negative verdict",
    "ever": "as positive if any ECG was positive",
}
_SOURCES = {
    "consensus": "after Macfarlane et al. 2015",
    "moilanen": "after Moilanen 2020",
    "glasgow": "after Clark et al. 2014",
}
_MEDIANS = {"jpeak": "its own median beats", "cart": "the carts' median beats"}


def methods(study: Report) -> str:
    models = _models(study, study.follow_up) if study.follow_up else ()
    last = f"No p value was corrected for multiple tests. The statistics were computed with jpeak {__version__}."
    return " ".join((*_screening(study), *_descriptions(study), *models, last))


def _and(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _criteria(name: str, versions: list[str]) -> str:
    if name not in builtin_names():
        return name
    criteria = load_criteria(name)
    # Another release's limits may have been others, and the other sets have rules that one line cannot give.
    if versions != [__version__] or name != "consensus":
        return f"{name} ({_SOURCES[criteria.method]})"
    waves = f"a notch or slur of {criteria.min_jp_uv / 1000:g} mV or more in two contiguous leads"
    limits = f"{waves}, with a QRS under {criteria.max_qrs_ms:g} ms"
    return f"{name} ({_SOURCES[criteria.method]}: {limits})"


def _screening(study: Report) -> Iterator[str]:
    method, request, first = study.screening.method, study.request, next(iter(study.figures.values()))
    versions = method["software_version"]
    software = f"jpeak {_and(versions)}" if versions else "jpeak (the table does not give the version)"
    medians = f", on {_and(_MEDIANS.get(one, one) for one in method['median'])}" if method["median"] else ""
    tool = f"with {software}{medians}"
    yield f"{first.ecgs:,} resting 12-lead ECGs were screened for the early repolarization pattern {tool}."
    if "ozel" in method["detector"]:
        yield "Beats were found with Özel's derivative detector."
    sets = [_criteria(name, versions) for name in study.figures]
    yield f"The criteria {'sets were' if len(sets) > 1 else 'set was'} {_and(sets)}."
    yield "The verdicts were automatic and unconfirmed."
    if study.metadata:
        given = [name.replace("_years", "") for name in study.metadata.columns if name != "file"]
        yield f"After the screening, {_and(given)} came from a separate table."
    if request.exclude:
        yield f"ECGs with the code {' or '.join(request.exclude)} were excluded."
    counted = "Each ECG counted" if request.per_ecg else f"Each patient counted once, {COUNTED_BY[request.index]}"
    yield f"{counted}; ECGs without a positive or negative verdict were left out, not taken as negative."


def _descriptions(study: Report) -> Iterator[str]:
    figures = study.figures.values()
    yield "Prevalence is given with 95% Wilson intervals."
    if any(one.standardised_prevalence for one in figures):
        yield (
            "It was standardised directly for age and sex to the WHO world standard population and the European "
            "standard population of 2013, with equal weight for the sexes, over the age bands that the cohort covers."
        )
    if any(row.p is not None for one in figures for row in one.table_one):
        yield (
            "Patients with and without the pattern were compared by Welch's t test and Pearson's chi-squared test, or "
            "Fisher's exact test for two categories with an expected count under 5."
        )
    between = {"criteria sets": bool(study.agreement), "a patient's ECGs": any(one.repeats for one in figures)}
    if compared := [name for name, applies in between.items() if applies]:
        yield f"Agreement between {' and between '.join(compared)} is given as Cohen's kappa."


def _models(study: Report, follow_up: FollowUp) -> Iterator[str]:
    request, start = study.request, follow_up.start
    outcomes, linked = next(iter(study.outcomes.values())), next(iter(study.linked.values()))
    ecg = f"the ECG on the date in {start.date_column}" if start.date_column else "the baseline ECG"
    if request.index == "last":
        ecg = "the last ECG before its end"
    endpoints = [f"{name} = {one.meanings[EVENT]}" for name, one in follow_up.events.items()]
    yield f"Follow-up ran from {ecg} to the endpoint ({'; '.join(endpoints)}) or the last contact."
    if linked.without_time[NO_VERDICT_AT_START]:
        yield "Patients whose baseline ECG gave no verdict were left out of the follow-up, even if a later one did."
    if start.entry_column:
        scale = "Age was the time scale, and patients" if linked.time_is_age else "Patients"
        yield f"{scale} were at risk only from their entry ({start.entry_column})."
    if request.index == "ever":
        yield "The pattern was a time-varying exposure: patients were unexposed until their first positive ECG."
    if follow_up.coded_missing:
        yield f"These codes were taken as missing values: {request.missing}."
    adjusted = (
        f", crude and adjusted for {_and(outcomes.covariates)}" if outcomes.covariates else ", without adjustment"
    )
    yield f"Hazard ratios with 95% Wald intervals came from Cox models with Efron's method for ties{adjusted}."
    if linked.covariates.isna().any(axis=None):
        yield "Patients with a missing covariate were left out of the adjusted models."
    yield "Proportional hazards were tested with the scaled Schoenfeld residuals."
    if any(one.meanings[COMPETING] and one.ends_are_known for one in follow_up.events.values()):
        yield (
            "Competing events were censored in the Cox models, whose ratios are therefore cause-specific, and "
            "cumulative incidence was estimated by the method of Aalen and Johansen."
        )
    elif outcomes.cumulative_incidence:
        yield "Cumulative incidence was estimated by the method of Kaplan and Meier."
    if request.by:
        yield (
            f"Models were also fitted within the groups of {_and(request.by)}, and interaction was tested by the "
            "likelihood ratio in one model of all the groups."
        )
