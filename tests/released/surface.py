"""Uses jpeak as its docs tell a site to, and lists what it finds: one line of text for each name, key, code or row.

A release is recorded once, by running this with that release installed. The argument names its site_vN folder:

    python -m tests.released.surface 2 > tests/released/surface_v2.json

No line may depend on an ECG's priority or on the wording of a sentence, since a release may correct those.
"""

import csv
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import click
import hl7
import numpy as np
import pydicom
from distributed import LocalCluster

import jpeak
from jpeak.cli import main
from tests.released.calls import HERE, SAMPLES, key_paths, run, written
from tests.released.life_surface import result_life
from tests.released.research_surface import arrays, cohort_options, readers
from tests.released.service_surface import service
from tests.released.settings_surface import defaults, smart_keys, templates

MODEL = ("Ecg", "Patient", "Order", "Acquisition", "Filters", "Measurements", "MedianBeat", "Cart", "Source")
CALLABLES = (
    *("jpeak.read", "jpeak.analyze", "jpeak.Ecg", "jpeak.Result", "jpeak.Ecg.from_leads", "jpeak.Ecg.lead"),
    *("jpeak.Result.to_dict", "jpeak.outputs.render", "jpeak.reading.read_each", "jpeak.reading.Input"),
    *("jpeak.reading.Input.text", "jpeak.reading.Input.warn", *(f"jpeak.model.{name}" for name in MODEL)),
    *("jpeak.read_each", "jpeak.render", "jpeak.to_frame", "jpeak.plot", "jpeak.Ecg.from_array", "jpeak.Input"),
    *("jpeak.Input.read_companion", "jpeak.simulator.simulate", "jpeak.simulator.Scenario"),
)
ERRORS = [
    f"{module}.{name}Error"
    for module in ("jpeak", "jpeak.errors")
    for name in ("Jpeak", "Read", "Argument", "Config", "PatientMismatch", "MissingExtra")
]
ECG_ATTRIBUTES = (
    *("uv", "sampling_hz", "duration_s", "patient", "age_years", "order", "acquisition", "filters", "cart", "source"),
    *("warnings", "flags"),
)
LAST_ROW_WITH_A_FIXED_STATUS = 44  # whether the later rows have a value depends on the priority
ANALYSIS_FLAGS = "--median jpeak --detector multilead --mains auto --sampling-hz 500 --unit uV"
KEY = "0123456789abcdef" * 4
FORMATS = "json,pdf,hl7,dicom-pdf,dicom-sr,fhir"
CRITERIA = (
    "consensus",
    *(f"moilanen-{number}" for number in range(1, 7)),
    "glasgow",
    "site/own-criteria.toml",
    "consensus-strict",
)


def python(_):
    for name in CALLABLES:
        parameters = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
        yield f"{name} requires {[one.name for one in parameters if one.default is one.empty]}"
        for place, one in enumerate(parameters):
            if one.kind is one.POSITIONAL_OR_KEYWORD:
                yield f"{name} argument {place} is {one.name}"
            yield f"{name} takes {one.name}"
            if isinstance(one.default, str | int | float | None) and one.name != "software_version":
                yield f"{name} has {one.name}={one.default!r}"
    for name in ERRORS:
        yield from (f"{name} is a {base.__name__}" for base in pkgutil.resolve_name(name).__mro__)
    yield f"jpeak.model.INDEPENDENT_LEADS is {pkgutil.resolve_name('jpeak.model.INDEPENDENT_LEADS')}"


def commands(group, prefix=""):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield from commands(command, f"{name} ") if isinstance(command, click.Group) else [(prefix + name, command)]


def flags(_):
    for name, command in commands(main):
        for option in command.params:
            for flag in option.opts if isinstance(option, click.Option) else ():
                yield f"{name} {flag}" + " VALUE" * (not option.is_flag)
                yield from (f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))
                if option.multiple:
                    yield f"{name} {flag} repeats"
                if isinstance(option.default, str | int | float) and option.default:
                    yield f"{name} {flag} is {option.default} by default"


def analyze(folder):
    ecg = SAMPLES / "notch-inferior.dcm"
    own = "--statements site/statements.toml --layout site/report.toml --oru-profile site/oru.toml"
    run(folder, f"analyze --out out --formats {FORMATS} --paper Letter {own} {ANALYSIS_FLAGS} --prior", ecg, ecg)
    yield from written(folder / "out")
    stem = folder / "out" / ecg.stem
    yield from key_paths("result", json.loads(stem.with_suffix(".json").read_bytes()))
    yield from oru(stem.with_suffix(".hl7").read_bytes())
    bundle = json.loads(stem.with_suffix(".fhir.json").read_bytes())
    for resource in (entry["resource"] for entry in bundle["entry"]):
        yield from key_paths(resource["resourceType"], resource)
        for part in (resource, *resource.get("component", ())):
            for code in part.get("code", {}).get("coding", ()):
                yield f"FHIR code {code['system']} {code['code']}"
    for suffix in (".sr.dcm", ".pdf.dcm"):
        dataset = pydicom.dcmread(stem.with_suffix(suffix))
        yield f"{suffix} is {dataset.SOPClassUID}"
        for element in dataset.iterall():
            if element.keyword == "ConceptNameCodeSequence":
                yield from (f"{suffix} code {code.CodingSchemeDesignator} {code.CodeValue}" for code in element.value)
    for name in CRITERIA:
        yield "criteria " + json.loads(run(folder, f"analyze --json --criteria {name}", ecg))["criteria"]
    run(folder, "analyze --out default", ecg)
    yield f"by default: {sorted(written(folder / 'default'))}"
    yield from (f"default {fact}" for fact in oru((folder / "default" / f"{ecg.stem}.hl7").read_bytes()))
    run(folder, "analyze site/oru.toml", status=1)
    run(folder, "analyze --criteria unknown", ecg, status=2)


def oru(data):
    message = hl7.parse(data.decode())
    for place, segment in enumerate(message):
        if str(segment[0]) == "OBX":
            code, _, scheme = str(segment[3]).split("^")[:3]
            unit = str(segment[6]).split("^")[0]
            status = segment[11] if int(str(segment[1])) <= LAST_ROW_WITH_A_FIXED_STATUS else ""
            yield f"segment {place}: OBX {segment[1]} {segment[2]} {code} {scheme} [{unit}] {status}".rstrip()
        else:
            yield from (f"segment {place}: {segment[0]}-{at}" for at, field in enumerate(segment) if at and str(field))
    for field in ("MSH-3", "MSH-9", "MSH-11", "MSH-12", "MSH-18", "ORC-1", "OBR-4", "OBR-24", "OBR-25", "OBX-5"):
        yield f"{field} is {message.segment(field[:3])[int(field[4:])]}"


def screen(folder):
    (folder / "study.key").write_text(KEY)
    (folder / "ecgs").mkdir()
    shutil.copy(SAMPLES / "notch-inferior.dcm", folder / "ecgs")
    (folder / "ecgs" / "broken.xml").write_text("<")
    private = "--pseudonymise --key-file study.key --link-table links.csv"
    rest = f"--pdfs pdfs --criteria all --jobs 1 --timeout 60 --restart {ANALYSIS_FLAGS}"
    run(folder, f"screen ecgs --out results.csv {private} {rest}", status=1)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        call = f"screen ecgs/notch-inferior.dcm --out short.csv --short -j 1 --scheduler {cluster.scheduler_address}"
        run(folder, f"{call} --pseudonymize", env={"JPEAK_PSEUDONYM_KEY": KEY})
    yield from written(folder)
    with (folder / "short.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    yield f"the short table starts with {list(row)[:6]}"
    yield f"this key turns the patient's ID into {row['patient_id']}"
    patient_id = jpeak.read(SAMPLES / "notch-inferior.dcm").patient.id
    (folder / "outcomes.csv").write_text(f"patient_id,time,event\n{patient_id},3.5,1\n")
    run(folder, "cohort short.csv --outcomes outcomes.csv --key-file study.key")


def validate(folder):
    (folder / "own.csv").write_text(
        "record,er_label,II,aVF,III,aVL,I,V4,V5,V6,hr_bpm,p_ms,pr_ms,qrs_ms,qt_ms,p_axis_deg,qrs_axis_deg,t_axis_deg,"
        "measured_by,conditions\n"
        "notch-inferior,positive,N,S,J,-,-,?,-,-,60,100,160,92,400,55,60,45,cart,sinus;athlete\n"
        "no-pattern,negative,-,-,-,-,-,-,-,-,60,100,160,92,400,55,60,45,cart,sinus\n"
    )
    call = f"validate --labels own.csv --labelled-by us --criteria consensus --jobs 1 -j 1 {ANALYSIS_FLAGS} --out out"
    scores = json.loads(run(folder, f"{call} --json", SAMPLES))
    # These two are keyed by the codes that the ECGs happened to get.
    yield from (path for path in key_paths("scores", scores) if not (".cautions." in path or ".reasons." in path))
    yield from written(folder / "out")


def cohort(folder):
    with (HERE / "results_v1.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["verdict"] in ("positive", "negative")]
    rng = np.random.default_rng(1)
    with (folder / "results.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(row | {"id": number, "patient_id": f"P{number}"} for number, row in enumerate(rows * 20))
    lines = [f"P{n},{rng.uniform(1, 9):.2f},{rng.integers(2)},{rng.uniform(19, 33):.1f}\n" for n in range(140)]
    (folder / "usual.csv").write_text("patient_id,time,event_death,bmi\n" + "".join(lines))
    (folder / "own.csv").write_text("mrn,years,died,bmi\n" + "".join(lines))
    summary = run(folder, "cohort results.csv --outcomes usual.csv --out out --json")
    yield from key_paths("cohort", json.loads(summary))
    yield from written(folder / "out")
    columns = "--id-column mrn --time-column years --event-column died --covariates bmi"
    run(folder, f"cohort results.csv --outcomes own.csv {columns}")
    run(folder, "cohort results.csv --per-ecg")


def python_names(_):
    ecg = jpeak.read(SAMPLES / "notch-inferior.dcm")
    yield from (f"jpeak.{name}" for name in dir(jpeak) if not name.startswith("_") or name == "__version__")
    yield from (f"ecg.{name}" for name in ECG_ATTRIBUTES if hasattr(ecg, name))
    yield f"jpeak.LEADS is {jpeak.LEADS}"
    frame = jpeak.to_frame([jpeak.analyze(ecg)])
    yield from (f"to_frame column {name}" for name in frame.columns)
    yield from (f"adapter {one.name}" for one in sorted(entry_points(group="jpeak.adapters")))


PROBES = {
    probe.__name__: probe
    for probe in (
        *(python, flags, analyze, screen, validate, cohort, service),
        *(python_names, templates, defaults, arrays, cohort_options, readers, result_life, smart_keys),
    )
}


def facts(name, release, folder):
    """What one probe finds, with the templates and settings of that release in `folder/site`."""
    shutil.copytree(HERE / f"site_v{release}", folder / "site")
    return list(dict.fromkeys(PROBES[name](folder)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps({name: facts(name, sys.argv[1], Path(scratch, name)) for name in PROBES}, indent=0))
