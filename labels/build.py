"""Build a folder for `jpeak validate` from the labels and your own copies of the public data sets.

python -m labels.build corpus --ludb DIR --chapman DIR --ningbo DIR --pf12red DIR --ptbxl DIR
"""

import csv
import hashlib
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import click
import numpy as np

import jpeak
from jpeak.model import J_LEADS, LEADS, Signal
from samples.writers import write_wfdb

LABELS = Path(__file__).with_name("notch_slur.csv")
SAMPLING_HZ = 500  # of every labelled record


def _ludb_uv(path: Path) -> Signal:
    """The stored counts, as microvolts. The header is not used, because its gains scale each lead to 1 mV."""
    return np.fromfile(path, "<i2").reshape(-1, len(LEADS)).T.astype(float)


def _stated_uv(path: Path) -> Signal:
    return jpeak.read(path).uv


# For each data set: the suffix of a record's file, and its reader.
DATA_SETS: dict[str, tuple[str, Callable[[Path], Signal]]] = {
    "chapman": (".hea", _stated_uv),
    "ludb": (".dat", _ludb_uv),
    "ningbo": (".hea", _stated_uv),
    "pf12red": (".xml", _stated_uv),
    "ptbxl": (".hea", _stated_uv),
}


def digest(uv: Signal) -> str:
    """The start of the SHA-256 of the samples: whole microvolts as little-endian 16-bit integers, lead after lead."""
    return hashlib.sha256(np.nan_to_num(uv).round().astype("<i2").tobytes()).hexdigest()[:16]


def read_rows() -> list[dict[str, str]]:
    with LABELS.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def files_by_name(folder: Path) -> dict[str, list[Path]]:
    """Every file at any depth, by its name in lower case. Downloads differ in their folders."""
    found = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        found[path.name.lower()].append(path)
    return found


def labelled_samples(paths: Iterable[Path], read: Callable[[Path], Signal], expected: str) -> Signal | str:
    """The samples that were labelled, or why none of the files holds them."""
    cause = "no file of this name"
    for path in paths:
        try:
            uv = read(path)
        except (OSError, ValueError) as error:
            cause = f"{path}: {error}"
            continue
        if digest(uv) == expected:
            return uv
        cause = f"{path} does not hold the samples that were labelled"
    return cause


def _folder_options(command: Callable[..., None]) -> Callable[..., None]:
    folder = click.Path(exists=True, file_okay=False, path_type=Path)
    for name in reversed(DATA_SETS):
        command = click.option(f"--{name}", type=folder, help=f"The unpacked download of {name}.")(command)
    return command


@click.command()
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@_folder_options
def main(out: Path, **folders: Path | None) -> None:
    """Write the labelled records of the given data sets, and their labels.csv, into the new folder OUT."""
    files = {name: files_by_name(folder) for name, folder in folders.items() if folder}
    if not files:
        raise click.UsageError("name the folder of at least one data set")
    if out.exists() and any(out.iterdir()):
        raise click.UsageError(f"{out} is not empty")
    (out / "records").mkdir(parents=True)
    rows, built = read_rows(), Counter[str]()
    with (out / "labels.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, ["record", "er_label", *J_LEADS], extrasaction="ignore")
        table.writeheader()
        for row in (row for row in rows if row["data_set"] in files):
            data_set, record = row["data_set"], row["record"]
            suffix, read = DATA_SETS[data_set]
            uv = labelled_samples(files[data_set][record.lower() + suffix], read, row["samples_sha256"])
            if isinstance(uv, str):
                click.echo(f"{data_set} {record}: {uv}", err=True)
                continue
            for name, data in write_wfdb(jpeak.Ecg(uv, SAMPLING_HZ), f"{data_set}_{record}").items():
                (out / "records" / name).write_bytes(data)
            table.writerow(row | {"record": f"{data_set}_{record}"})
            built[data_set] += 1
    labelled = Counter(row["data_set"] for row in rows)
    for name in DATA_SETS:
        click.echo(f"{name}: {built[name]} of {labelled[name]} records" + " (not given)" * (name not in files))
    sys.exit(1 if any(built[name] < labelled[name] for name in files) else 0)


if __name__ == "__main__":
    main()
