"""Where the style and the scripts are."""

from importlib.util import find_spec
from pathlib import Path

ASSETS = Path(__file__).with_name("assets")


def bokeh_scripts() -> list[Path]:
    """BokehJS and its API, as Bokeh's own package carries them."""
    package = find_spec("bokeh")
    assert package
    assert package.origin
    folder = Path(package.origin).parent / "server" / "static" / "js"
    return [folder / "bokeh.min.js", folder / "bokeh-api.min.js"]
