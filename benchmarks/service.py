"""Idle latency, sustained throughput and memory of `jpeak serve`: `python benchmarks/service.py [--ecgs 5000]`.

Simulated 10 s ECGs, each with its own waveform, go in over MLLP as embedded DICOM files and come out as ORUs with
the PDF. The sender and the EHR run in this process, so they share the machine with the service. The peer is the
bare pipeline in one process, with no network and no disk.
"""

import argparse
import os
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))  # the peers are those of the tests

import psutil

import jpeak
from jpeak.outputs import render
from samples.writers import write_dicom, write_hl7v2_embedded
from tests.service.harness import Service, eventually, free_port, make_ecg, write_site
from tests.service.peers import Ehr, ack, connect, msa, read_frames

IDLE_ECGS = 20
IN_FLIGHT = 16  # enough to keep every worker busy
PATIENTS = 1000  # so that later ECGs have a prior to be compared with
MB = 2**20


def message(number: int) -> bytes:
    ecg = make_ecg(number, patient_id=f"P{number % PATIENTS}", day=1 + number // PATIENTS % 28)
    return write_hl7v2_embedded(ecg, write_dicom(ecg))


def bare_rate() -> float:
    taken_s = []
    for data in map(message, range(IDLE_ECGS)):
        start = time.perf_counter()
        ecg = jpeak.read(data)
        render(ecg, jpeak.analyze(ecg), ["json", "hl7"])
        taken_s.append(time.perf_counter() - start)
    return 1 / statistics.median(taken_s)


def measure(folder: Path, count: int) -> None:
    arrivals: list[float] = []
    room = threading.Semaphore(0)

    def answer(oru):
        assert b"^Base64^JVBER" in oru.data  # "%PDF"
        arrivals.append(oru.at)
        room.release()
        return [ack(oru.control_id)]

    port = free_port()
    with Ehr(answer, keep=False) as ehr:
        config = write_site(folder, inbound=[{"kind": "mllp", "port": port}], outbound=[ehr.settings])
        with Service(config) as service, connect(port) as connection:
            replies = read_frames(connection)

            def send(data: bytes) -> None:
                connection.sendall(b"\x0b" + data + b"\x1c\r")
                assert msa(next(replies))[1] == "AA"

            latencies_s = []
            for data in map(message, range(IDLE_ECGS)):
                time.sleep(0.3)
                start = time.monotonic()
                send(data)
                assert room.acquire(timeout=120)
                latencies_s.append(arrivals[-1] - start)
            print(f"idle, first byte in to ORU out: median {statistics.median(latencies_s):.2f} s,", end=" ")
            print(f"longest {max(latencies_s):.2f} s of {IDLE_ECGS} (limit 1 s)\n")

            processes = [psutil.Process(service.process.pid), *service.workers]
            print(f"{'ECGs':>6}{'ECGs/s':>8}{'service MB':>12}{'threads':>9}{'files':>7}  workers MB")
            arrivals.clear()
            room.release(IN_FLIGHT)
            cpu_s = [sum(process.cpu_times()[:2]) for process in processes]
            start = lap_start = time.monotonic()
            lap, lap_done = max(count // 10, 1), 0
            for number in range(1, count + 1):
                assert room.acquire(timeout=120)
                send(message(IDLE_ECGS + number))
                if number % lap == 0:
                    rate = (len(arrivals) - lap_done) / (time.monotonic() - lap_start)
                    lap_start, lap_done = time.monotonic(), len(arrivals)
                    parent, *workers = (process.memory_info().rss / MB for process in processes)
                    print(f"{number:>6}{rate:>8.1f}{parent:>12.1f}{processes[0].num_threads():>9}", end="")
                    print(f"{processes[0].num_fds():>7}  {' '.join(f'{mb:.1f}' for mb in workers)}", flush=True)
            eventually(lambda: len(arrivals) == count)
            spent_ms = [1000 * (sum(p.cpu_times()[:2]) - s) / count for p, s in zip(processes, cpu_s, strict=True)]
            stored = sum(path.stat().st_size for path in (folder / "state").rglob("*")) / (count + IDLE_ECGS)
            print(f"\nsustained: {count / (arrivals[-1] - start):.1f} ECGs/s on {os.cpu_count()} cores (at least 5)")
            print(f"CPU for each ECG: service {spent_ms[0]:.0f} ms, workers {sum(spent_ms[1:]):.0f} ms")
            print(f"state: {stored / 1000:.0f} kB for each ECG")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecgs", type=int, default=5000)
    count = parser.parse_args().ecgs
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), count)
    print(f"bare pipeline in one process: {bare_rate():.1f} ECGs/s")


if __name__ == "__main__":
    main()
