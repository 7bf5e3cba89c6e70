"""Make the pictures of the report in docs/images from a simulated ECG: `python docs/report_picture.py`.

It needs pdftoppm, from poppler.
"""

import subprocess
from io import BytesIO
from pathlib import Path

from PIL import Image

import jpeak
from jpeak.report.pdf import render_pdf

DOCS = Path(__file__).parent
SAMPLE = DOCS.parent / "samples/ecgs/notch-inferior.dcm"
DOTS_PER_INCH = 508  # 20 a millimetre, so that every grid line is drawn alike
SHRINK = 3


def main():
    ecg = jpeak.read(SAMPLE)
    pdf = render_pdf(ecg, jpeak.analyze(ecg))
    for page, name in ((1, "report.png"), (2, "evidence.png")):
        command = ["pdftoppm", "-r", str(DOTS_PER_INCH), "-f", str(page), "-l", str(page), "-"]
        pixels = subprocess.run(command, input=pdf, capture_output=True, check=True).stdout
        picture = Image.open(BytesIO(pixels)).reduce(SHRINK).quantize(128, dither=Image.Dither.NONE)
        picture.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    main()
