"""Where the style and the scripts are."""

from importlib.util import find_spec
from pathlib import Path

ASSETS = Path(__file__).with_name("assets")


def plotly_js() -> Path:
    """The copy that Plotly's own package carries."""
    package = find_spec("plotly")
    assert package
    assert package.origin
    return Path(package.origin).with_name("package_data") / "plotly.min.js"
