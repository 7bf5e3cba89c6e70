"""Waveform messages put together from the standard's text, without the sample writers."""

import numpy as np
import pytest

from jpeak.model import INDEPENDENT_LEADS
from jpeak.reading import read
from tests.reading.made import refusal

STRIP = np.random.default_rng(0).integers(-400, 400, (8, 3000))
BEAT = STRIP[:, 100:700]
RATE = "NM|68320^^MDC|{path}.1|500|Hz"
RESOLUTION = "NM|2327^^MDC|{path}.2|2|uV"


def message(rows):
    head = "MSH|^~\\&|||||||ORU^W01|1|P|2.5\rPID|1||7\rOBR|1||||||20240101120000\r"
    return (head + "".join(f"OBX|{number}|{row}|||||F\r" for number, row in enumerate(rows, 1))).encode()


def chapter7(counts, group=1, kind="NA", unit="uV", closing=("", "")):
    channels = "~".join(f"{number}^{lead}^2&{unit}^^500" for number, lead in enumerate(INDEPENDENT_LEADS, 1))
    samples = "~".join("^".join(map(str, row)) + closing[0] for row in (counts if kind == "NA" else counts.T))
    return [f"CD|5&CHN|{group}|{channels}{closing[1]}|", f"{kind}|5&WAV|{group}|{samples}{closing[1]}|"]


def wcm(counts, group=1, unit="uV", attributes=(RATE, RESOLUTION)):
    return [
        row.format(path=f"1.1.{group}.{number}")
        for number, samples in enumerate(counts, 1)
        for row in (f"NA|{131328 + number}^^MDC|{{path}}|{'^'.join(map(str, samples))}|{unit}", *attributes)
    ]


@pytest.mark.parametrize(
    "rows",
    [
        lambda: chapter7(STRIP) + chapter7(BEAT, 2),
        lambda: chapter7(BEAT) + chapter7(STRIP, 2),
        lambda: wcm(STRIP) + wcm(BEAT, 2),
        lambda: wcm(STRIP[:, :2500]) + wcm(STRIP[:, 2500:], 2, attributes=()),
        lambda: chapter7(STRIP, closing=("", "~")),
        lambda: chapter7(STRIP, kind="MA", closing=("^", "~")),
        lambda: chapter7(STRIP, unit="266419"),
        lambda: wcm(STRIP, unit="266418^MDC_DIM_MILLI_VOLT^MDC^mV/500^^UCUM", attributes=[RATE]),
    ],
)
def test_only_the_strip_is_read_and_at_its_scale(rows):
    ecg = read(message(rows()))
    assert np.array_equal([ecg.lead(name) for name in INDEPENDENT_LEADS], 2 * STRIP)


@pytest.mark.parametrize("style", [chapter7, wcm])
def test_two_strips_are_not_joined_into_one(style):
    assert "more than one recording" in refusal(message(style(STRIP) + style(-STRIP, 2)))
