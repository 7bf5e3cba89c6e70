"""Make docs/images/review.png from the simulated samples: `python docs/review_picture.py`. It needs chromium."""

import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
WINDOW = {"viewport": {"width": 1366, "height": 1059}, "device_scale_factor": 1.5}


def main():
    sys.path.insert(0, str(DOCS.parent))
    from jpeak.batch.options import Analysis, criteria_sets
    from jpeak.review.desk import Query
    from jpeak.review.folder.study import bind, open_study
    from tests.review.browser import launched, served, tabs

    with tempfile.TemporaryDirectory() as scratch, bind(0) as listener:
        paths, analysis = [str(DOCS.parent / "samples/ecgs/notch-inferior.dcm")], Analysis(criteria_sets(["consensus"]))
        host = open_study(
            paths, analysis, listener.getsockname()[1], labels=Path(scratch, "labels.csv"), reader="Reader 1"
        )
        with served(host, listener) as url, launched() as browser, tabs(browser) as new_tab:
            page = new_tab(WINDOW)
            (entry,) = host.desk.entries(Query("all"), host.study.reader, 0, 1)
            page.goto(f"{url}/ecg/{entry.key}?token={host.study.token}", wait_until="networkidle")
            page.mouse.move(530, 548)
            page.mouse.down()
            page.mouse.move(618, 548)
            page.mouse.up()
            picture = Image.open(BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        DOCS / "images/review.png", optimize=True
    )


if __name__ == "__main__":
    main()
