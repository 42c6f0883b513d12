"""Run the tutorial's commands, and keep their pictures: `make pictures`. It needs Chromium."""

import contextlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import tl4d_cli as tl4d

DOCS = Path(__file__).resolve().parent.parent
MOST_PIXELS = 1150  # across


def take_screenshots():
    with (
        tl4d.view("pair.nc", "plume.nc", "co2.nc", config="site.toml", browser=False) as viewer,
        sync_playwright() as driver,
    ):
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 1400, "height": 760}
        )
        page.goto(viewer.url)
        page.wait_for_selector("body[data-ready]")
        page.click("#anomalies button")
        page.wait_for_timeout(1000)
        page.screenshot(path="viewer.png")
        page.set_viewport_size({"width": 1050, "height": 1280})
        page.goto(Path("report.html").absolute().as_uri())
        page.screenshot(path="report.png")


if __name__ == "__main__":
    text = (DOCS / "tutorial.md").read_text()
    shell = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    (DOCS / "pictures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["bash", "-ec", "\n".join(re.findall(r"^(?:cd|tl4d) (?!view).*", shell, re.MULTILINE))],
            cwd=folder,
            check=True,
        )
        with contextlib.chdir(Path(folder, "example")):
            take_screenshots()
            for name in re.findall(r"\(pictures/(.*)\)", text):
                picture = Image.open(name).convert("RGB")
                picture.thumbnail((MOST_PIXELS, 2 * MOST_PIXELS), Image.Resampling.LANCZOS)
                picture.quantize(255, Image.Quantize.FASTOCTREE).save(DOCS / "pictures" / name, optimize=True)
