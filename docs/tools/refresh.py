"""Rewrite the printed outputs and the pictures of the manual from the code in its pages."""

import argparse
import contextlib
import io
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from tests import pages

_BROWSER_FLAGS = """--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --hide-scrollbars --window-size=1000,1090 --screenshot=screenshot.png"""


def drawn(figure: Figure) -> Image.Image:
    """A figure as an image at most about 1,100 pixels wide."""
    figure.savefig(stream := io.BytesIO(), dpi=min(100, 1100 / figure.get_figwidth()), bbox_inches="tight")
    return Image.open(stream)


def photographed(html: Path) -> Image.Image:
    """The top of an HTML file, as a browser shows it."""
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        sys.exit(f"The picture of {html} needs Chromium on the PATH.")
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]  # Chromium makes requests of its own
    profile = f"--user-data-dir={Path.cwd() / 'browser'}"
    command = [browser, *_BROWSER_FLAGS.split(), *offline, profile, html.resolve().as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    return Image.open("screenshot.png")


def refresh(page: Path) -> None:
    """Run one page. A picture that is named like an HTML file of its code shows that file."""
    outputs = []
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block, printed, figures in pages.run(page):
            if block.output is not None:
                outputs.append((block.span, printed))
            for picture in block.pictures:
                html = Path(picture.stem + ".html")
                image = photographed(html) if html.exists() else drawn(figures.pop(0))
                image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(picture, optimize=True)
    text = page.read_text(encoding="utf-8")
    for (start, end), printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default the README and every page with code")
    matplotlib.use("Agg")
    for chosen in [page.resolve() for page in parser.parse_args().pages] or pages.with_code():
        if pages.would_download(chosen):
            print(f"{chosen.name}: left as it is, since BAYES_SHM_DATA does not hold its data")
            continue
        began = time.perf_counter()
        refresh(chosen)
        print(f"{chosen.name}: {time.perf_counter() - began:.0f} s", flush=True)
