"""The analysis from end to end: an `Ecg` in, a `Result` out.

signals.py, beats/    clean the strip, find the beats and build their median
measure/, jwave/      place its boundaries, and find each lead's notch or slur
checks/               check the signal, the rhythm and the look-alikes
findings/             apply a criteria set: the verdict, the ST type and the priority
prior.py              compare with an earlier ECG
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

from jpeak.analysis.beats.median import BEFORE, Detector, Mains
from jpeak.analysis.checks import resolution
from jpeak.analysis.checks.conduction import classify
from jpeak.analysis.checks.flags import check_beat, check_recording, check_rhythm
from jpeak.analysis.checks.quality import lead_faults
from jpeak.analysis.findings.assemble import judge
from jpeak.analysis.findings.examination import Examination
from jpeak.analysis.jwave.consensus import find_j_wave
from jpeak.analysis.measure.intervals import global_measurements
from jpeak.analysis.measure.median_beat import measure_median
from jpeak.analysis.measure.qrs import find_qrs
from jpeak.analysis.measure.uncertainty import noise_alone_uv
from jpeak.analysis.measure.vcg import find_bite
from jpeak.analysis.prior import as_prior, compare
from jpeak.analysis.recording import MedianSource, provenance
from jpeak.analysis.same_patient import check_same_patient
from jpeak.analysis.signals import build_signals
from jpeak.criteria import Criteria, load_criteria
from jpeak.errors import ArgumentError, ConfigError
from jpeak.model import Ecg
from jpeak.result import Result

CHOICES = {"median": get_args(MedianSource), "detector": get_args(Detector), "mains": get_args(Mains)}


def analyze(
    ecg: Ecg,
    criteria: str | Criteria = "consensus",
    *,
    median: MedianSource = "jpeak",
    detector: Detector = "multilead",
    mains: Mains = "auto",
    prior: Ecg | None = None,
) -> Result:
    """Screen one ECG for the early repolarization pattern. The same input always gives the same result.

    Parameters
    ----------
    ecg
        The ECG, from `jpeak.read`, `Ecg.from_array` or `Ecg.from_leads`.
    criteria
        The name of a built-in set, or the path of a TOML file with your own.
    median
        "cart" measures the median beat stored in the file. It also declares a strip of up to 2 s to be one.
    detector
        "ozel" finds beats with Özel's derivative detector on lead II.
    mains
        "off" leaves 50 and 60 Hz hum in.
    prior
        The same patient's earlier ECG, to compare with. Another patient ID, or a later recording,
        raises PatientMismatchError. Another sex or birth date gives a warning and no comparison.

    Returns
    -------
    Result
        A bad signal gives the verdict "manual_review", not an exception.

    Examples
    --------
    >>> import jpeak
    >>> result = jpeak.analyze(jpeak.read("samples/ecgs/notch-inferior.dcm"))
    >>> result.verdict, result.territories, result.leads["II"].shape
    ('positive', ('inferior',), 'notch')
    """
    if prior is not None:
        require_ecg("ecg", ecg)
        require_ecg("prior", prior)
        if conflict := check_same_patient(ecg, prior):
            ecg, prior = replace(ecg, warnings=(*ecg.warnings, conflict)), None
    [result] = analyze_each(ecg, [criteria], median=median, detector=detector, mains=mains)
    if prior is None:
        return result
    return compare(result, as_prior(analyze(prior, criteria, median=median, detector=detector, mains=mains)))


def analyze_each(
    ecg: Ecg,
    criteria: Sequence[str | Criteria],
    *,
    median: MedianSource = "jpeak",
    detector: Detector = "multilead",
    mains: Mains = "auto",
) -> list[Result]:
    """One result for each criteria set, from a single measurement of the ECG."""
    require_ecg("ecg", ecg)
    for name, value in (("median", median), ("detector", detector), ("mains", mains)):
        if value not in CHOICES[name]:
            raise ConfigError(f"{name} must be {' or '.join(CHOICES[name])}, not {value!r}")
    sets = [each if isinstance(each, Criteria) else load_criteria(str(each)) for each in criteria]
    exam = examine(ecg, median, detector, mains)
    return [judge(exam, each) for each in sets]


def examine(ecg: Ecg, median: MedianSource, detector: Detector, mains: Mains) -> Examination:
    """Measure and check everything that does not depend on the criteria set."""
    signals = build_signals(ecg, median, detector, mains)
    source, beats, step_uv = (
        provenance(ecg, signals.recorded_uv),
        signals.beats,
        resolution.step_uv(signals.recorded_uv),
    )
    checked = check_recording(ecg, signals, step_uv)
    if signals.median_uv is None:
        return Examination(source, signals, checked)

    noise_uv = beats.by_lead(lambda cuts_uv, _: noise_alone_uv(cuts_uv)) if beats and len(beats.cuts_uv) else None
    qrs = find_qrs(signals.median_uv, BEFORE, noise_uv)
    of_rhythm, flutter_uv = check_rhythm(beats, qrs)
    checked |= of_rhythm
    # What fibrillation or flutter leaves in the median is no P wave.
    has_p = "irregular_rhythm" not in checked.cautions and "flutter" not in checked.reviews
    # The QRS ends after the J waves of the consensus under every criteria set, so that all measure it alike.
    beat = measure_median(
        signals.median_uv, beats, qrs, has_p, partial(find_j_wave, criteria=load_criteria("consensus"))
    )

    measured = global_measurements(beat, beats)
    conduction = classify(beats, beat, measured.qrs_without_j_ms or 0, cart_paced=ecg.cart.paced)
    if conduction in ("lbbb", "rbbb"):  # what looks like a J wave there is the block's own late wave
        measured = replace(measured, qrs_without_j_ms=measured.qrs_ms)
    faults = lead_faults(signals.recorded_uv, ecg.sampling_hz, step_uv, beats, beat)
    checked |= check_beat(ecg, beat, measured, conduction, faults, flutter_uv)
    if signals.is_sequential:  # the loop and these two compare the leads instant by instant
        measured = replace(measured, qrs_std12_ms=None, qrs_t_angle_deg=None)
    bite, loop = (None, None) if signals.is_sequential else find_bite(beat.qrs_uv)
    return Examination(source, signals, checked, beat, measured, faults, bite, loop, ecg.order.reasons)


def require_ecg(name: str, value: object) -> None:
    """Say how to make an `Ecg` of what was passed in its place."""
    if isinstance(value, Ecg):
        return
    if isinstance(value, str | bytes | os.PathLike):
        advice = "read the file first, with jpeak.read(path)"
    elif hasattr(value, "shape") or (isinstance(value, list | tuple) and not any(isinstance(e, Ecg) for e in value)):
        advice = "use jpeak.Ecg.from_array(x, sampling_hz, leads=[...], unit=...)"
    else:
        advice = "pass one ECG from jpeak.read, jpeak.Ecg.from_array or jpeak.Ecg.from_leads"
    raise ArgumentError(f"{name} must be an Ecg, not {type(value).__name__}: {advice}")
