import tracemalloc

import h5py
import numpy as np
import pytest

import jpeak
from jpeak.batch.options import Analysis
from jpeak.batch.sources import find
from jpeak.model import LEADS
from jpeak.screen import arrays
from tests.commands import KEY, rows_of, run

ORDER = ("I", "II", "III", "aVR", "aVF", "aVL", *LEADS[6:])  # not the standard one
OPTIONS = ("--leads", ",".join(ORDER), "--unit", "mV", "--sampling-hz", 500, "-j", 1)


@pytest.fixture(scope="module")
def stack(ecgs):
    """ECGs by samples by leads, in millivolts: three of each verdict."""
    return np.stack([np.stack([ecg.lead(name) for name in ORDER], axis=1) for ecg in ecgs.values()] * 3) / 1000


def test_each_layout_gives_the_results_of_its_ecgs(tmp_path, stack, ecgs, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "in").mkdir()
    np.save(folder / "a.npy", stack)
    np.save(folder / "b.npy", np.asfortranarray(stack[:2].transpose(0, 2, 1)))
    np.save(folder / "c.npy", stack[0])
    with h5py.File(folder / "d.hdf5", "w") as file:
        file.create_dataset("set/tracings", data=stack[:2], compression="gzip")
        file["set/exam_id"] = [907, 15]
    run("screen", "in", "--out", "r.csv", *OPTIONS)
    rows, verdicts = rows_of(tmp_path / "r.csv"), list(ecgs)
    assert [(row["id"], row["verdict"]) for row in rows] == [
        *((f"in/a.npy[{index}]", verdict) for index, verdict in enumerate(verdicts * 3)),
        *zip(("in/b.npy[0]", "in/b.npy[1]"), verdicts, strict=False),
        ("in/c.npy", "positive"),
        *zip(("in/d.hdf5/907", "in/d.hdf5/15"), verdicts, strict=False),
    ]
    expected = jpeak.analyze(ecgs["positive"]).leads["aVF"].jp_uv
    assert [float(row["aVF_jp_uv"]) for row in rows if row["verdict"] == "positive"] == pytest.approx(
        [expected] * 6, abs=0.01
    )


@pytest.mark.parametrize("more", [(), ("--pseudonymise",)])
def test_a_bad_ecg_costs_only_itself_and_a_changed_array_leaves_no_old_row(tmp_path, stack, more):
    damaged = stack[:4].copy()
    damaged[2, 0, 0] = np.inf
    np.save(tmp_path / "a.npy", damaged)
    call, env = (
        ("screen", tmp_path / "a.npy", "--out", tmp_path / "r.csv", *OPTIONS, *more),
        {"JPEAK_PSEUDONYM_KEY": KEY},
    )
    run(*call, status=1, env=env)
    assert "3 ECGs (3 from an earlier run)" in run(*call, status=1, env=env).stdout
    assert len(rows_of(tmp_path / "r.failures.csv")) == 1
    np.save(tmp_path / "a.npy", stack[1:2])
    run(*call, env=env)
    assert [row["verdict"] for row in rows_of(tmp_path / "r.csv")] == ["negative"]


def test_what_is_wrong_with_an_array_is_said_once(tmp_path, stack):
    (folder := tmp_path / "in").mkdir()
    np.save(folder / "good.npy", stack[:2])
    np.save(folder / "narrow.npy", stack[:2, :, :8])
    np.save(folder / "objects.npy", np.array([{}, {}]))
    (folder / "cut.npy").write_bytes((folder / "good.npy").read_bytes()[:-8])
    (folder / "text.h5").write_text("not HDF5")
    with h5py.File(folder / "two.h5", "w") as file:
        file["test"], file["train"] = stack[:1], stack[:1]
    out = ("--out", tmp_path / "r.csv")
    assert "give --leads, --sampling-hz" in run("screen", folder / "good.npy", *out, "--unit", "mV", status=2).stderr
    assert "missing lead" in run("screen", folder / "good.npy", *out, *OPTIONS, "--leads", "I,II", status=2).stderr
    assert not list(tmp_path.glob("r.*"))
    assert "2 ECGs" in run("screen", folder, *out, *OPTIONS, status=1).stdout
    causes = ("damaged", "shape (2, 5000, 8)", "not an array of numbers", "damaged", "it has test and train")
    for cause, failure in zip(causes, rows_of(tmp_path / "r.failures.csv"), strict=True):
        assert cause in failure["detail"]


@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
def test_one_ecg_is_read_without_the_others(tmp_path, stack, name):
    shape = (2000, *stack.shape[1:])  # 960 MB, in a sparse file
    if name == "a.npy":
        np.lib.format.open_memmap(tmp_path / name, "w+", shape=shape)[-1] = stack[0]
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("x", shape, float, chunks=(1, *shape[1:]))[-1] = stack[0]
    analysis = Analysis((), sampling_hz=500, unit="mV", leads=ORDER)
    tracemalloc.start()
    try:
        *_, last = arrays.each_ecg(next(find(str(tmp_path / name))), analysis)
        ecg = arrays.load(last, analysis)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    assert ecg.lead("aVF") == pytest.approx(1000 * stack[0, :, 4])
