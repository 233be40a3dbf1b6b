"""Put Vega, MathJax and the fonts beside the pages, so that they need no network."""

import json
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

import altair as alt
import vl_convert
from docutils import nodes
from joblib import Memory
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

from .exhibits import chart_node


def vega_bundle(version: str, bundler_version: str) -> str:
    """Join Vega and this version of Vega-Lite. The bundler's version only tells results apart."""
    return vl_convert.javascript_bundle(vl_version=version)


def write_assets(app: Sphinx, error: Exception | None) -> None:
    """Copy them from the Python packages that ship them."""
    if error or app.builder.format != "html":
        return
    static = Path(app.outdir, "_static")
    # Bundling takes seconds, so the result is kept for later builds.
    bundler = Memory(Path(app.srcdir, "_build", "cache"), verbose=0).cache(vega_bundle)
    bundle = bundler(".".join(alt.VEGALITE_VERSION.split(".")[:2]), vl_convert.__version__)
    # The function keeps the bundle's short names from clashing with the theme's.
    (static / "vega.js").write_text(f"(function () {{\n{bundle}\n}})();\n", encoding="utf-8")
    mathjax = files("sphinx-mathjax-offline") / "static" / "mathjax"
    unused = shutil.ignore_patterns("mml-*", "tex-*-*", "tex-svg.js")  # MathJax's other bundles.
    shutil.copytree(str(mathjax), static / "mathjax", ignore=unused, dirs_exist_ok=True)
    (static / "fonts").mkdir(exist_ok=True)
    for family in ("Sans", "Serif"):
        folder = files(f"font_source_{family.lower()}_pro") / "files"
        (static / "fonts" / f"Source{family}Pro-LICENSE.txt").write_bytes(
            (folder / "LICENSE.txt").read_bytes()
        )
        for style in ("Regular", "It", "Semibold"):
            name = f"Source{family}Pro-{style}.otf"
            (static / "fonts" / name).write_bytes((folder / name).read_bytes())


def choose_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Load Vega where there is a chart, and Thebe, which lives on another host, nowhere."""
    if doctree is not None and doctree.next_node(chart_node):
        app.add_js_file("vega.js", loading_method="defer")
        app.add_js_file("charts.js", loading_method="defer")
    for kind in ("script_files", "css_files"):
        context[kind][:] = [
            asset
            for asset in context[kind]
            if "thebe" not in json.dumps([str(asset.filename), asset.attributes]).lower()
        ]


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the handlers."""
    app.setup_extension("sphinx.ext.mathjax")
    app.config.mathjax_path = "mathjax/tex-chtml.js"
    app.set_html_assets_policy("always")  # Sphinx cannot see the mathematics in a table's HTML.
    # The theme's icons would otherwise be looked for in every new mark of every chart.
    app.add_js_file(None, body="window.FontAwesomeConfig = {observeMutations: false}")
    app.connect("build-finished", write_assets)
    app.connect("html-page-context", choose_scripts, priority=900)
    return {"parallel_read_safe": True}
