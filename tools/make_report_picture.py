"""Makes the README's picture: the gauge on a simulated commuter's cell, from verify's report.

python -m tools.make_report_picture
"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from edge_models.simulation.simulator import simulate_cells
from edgesoh.cli.boards import choose_stations, run_verification
from edgesoh.reports.plotting import SERIES
from testbed import browser, bundles

PICTURE = Path(__file__).parent.parent / "docs" / "report.png"
CHART = "SOH over life"
COLOURS = 256  # which keeps the file under 100 kB
SWATCH_PX = 20


def with_palette(picture: Image.Image) -> Image.Image:
    """Thin lines would lose their colours, so a block of each takes part in the choice."""
    width, height = picture.size
    sampler = Image.new("RGB", (width, height + SWATCH_PX * len(SERIES)))
    sampler.paste(picture)
    for index, colour in enumerate(SERIES):
        sampler.paste(colour, (0, height + SWATCH_PX * index, width, sampler.height))
    return sampler.quantize(COLOURS).crop((0, 0, width, height))


def main() -> None:
    log = simulate_cells(1, duty="commuter", days=42, age=0.8)[0]  # the demo's
    with TemporaryDirectory() as folder:
        report = Path(folder) / "report.html"
        stations = choose_stations(boards=["m4"])
        run_verification(bundles.bundle("gauge"), [log], stations, html=report)
        with browser.chromium() as chromium:
            chart = browser.open_report(chromium, report).locator("figure", has_text=CHART).first
            screenshot = Image.open(io.BytesIO(chart.screenshot()))
    with_palette(screenshot).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
