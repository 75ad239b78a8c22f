"""Opening pages in a real Chromium, which must meet no error and ask for nothing from elsewhere."""

from contextlib import contextmanager
from pathlib import Path

HOSTILE = """<img src=x onerror=alert(1)><!--<script>"'&amp; {{7*7}} $$x$$ é 日本"""


@contextmanager
def opened(browser, where, width=1200, also="data:", is_ours=True, **how):
    """`also` is the start of other addresses that it may ask for. Pages that are ours say when ready."""
    url = where if "://" in str(where) else Path(where).absolute().as_uri()
    problems = []
    with browser.new_context(viewport={"width": width, "height": 900}, **how) as context:
        page = context.new_page()
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
        page.on(
            "request", lambda asked: asked.url.startswith((url, also, "data:")) or problems.append(asked.url)
        )
        page.goto(url)
        if is_ours:
            page.wait_for_function("document.body.dataset.ready")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert problems == []


def drawn(chart, layer):
    """The columns that Bokeh has been given for one kind of glyph."""
    return chart.evaluate(
        "(host, name) => host.chart.layers.find((one) => one.name === name).source.data", layer
    )


def time_range(chart):
    return chart.evaluate("({chart}) => [chart.figure.x_range.start, chart.figure.x_range.end]")


def place_of(chart, x, y):
    """On the screen."""
    chart.scroll_into_view_if_needed()
    box, (left, top) = chart.bounding_box(), chart.evaluate("(host, at) => host.chart.pixel(...at)", [x, y])
    return box["x"] + left, box["y"] + top


def hover(chart, x, y):
    chart.page.mouse.move(*place_of(chart, x, y))
    return chart.locator(".tip").inner_text()
