"""Make the README's picture from the demo's clip: the top of its page beside a worst moment."""

import io
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

from benchmarks.pages import chromium
from hdrqc.cli.main import main
from hdrqc.demo.sunset import make_clips

TARGET, WIDTH, HEIGHT = Path(__file__).with_name("report.png"), 800, 1040

with tempfile.TemporaryDirectory() as folder, chdir(folder), chromium(shutil.which("chromium")) as browser:
    clips = [clip.name for clip in make_clips(Path(folder))]
    main(["compare", *clips, "-m", "fast", "--quality", "good", "--html", "page.html"])
    sheet = Image.new("RGB", (2 * WIDTH, HEIGHT))
    for column, theme in enumerate(("light", "dark")):
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}, color_scheme=theme)
        page.goto(Path(folder, "page.html").as_uri())
        page.wait_for_function("document.body.dataset.ready")
        if column:
            page.get_by_label("ColorVideoVDP (JOD)", exact=True).nth(1).check()
            page.evaluate("document.querySelector('.moment').scrollIntoView(), scrollBy(0, -10)")
            page.mouse.move(0, 0)
        sheet.paste(Image.open(io.BytesIO(page.screenshot())), (column * WIDTH, 0))
    sheet.save(TARGET, optimize=True)
