"""Where the style and the scripts are."""

from importlib.util import find_spec
from pathlib import Path

ASSETS = Path(__file__).with_name("assets")


def bokeh_scripts() -> list[Path]:
    """Return the paths of BokehJS and its API within the installed Bokeh package."""
    package = find_spec("bokeh")
    assert package
    assert package.origin
    folder = Path(package.origin).parent / "server" / "static" / "js"
    return [folder / "bokeh.min.js", folder / "bokeh-api.min.js"]
