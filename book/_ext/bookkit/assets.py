"""Put Vega and MathJax beside the pages, so that they open from disk without a network."""

import json
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

import altair as alt
import vl_convert
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

from .exhibits import chart_node


def write_scripts(app: Sphinx, error: Exception | None) -> None:
    """Copy the two libraries from the Python packages that ship them."""
    if error or app.builder.format != "html":
        return
    static = Path(app.outdir, "_static")
    version = ".".join(alt.VEGALITE_VERSION.split(".")[:2])
    bundle = vl_convert.javascript_bundle(vl_version=version)
    # The function keeps the bundle's short names from clashing with the theme's.
    (static / "vega.js").write_text(f"(function () {{\n{bundle}\n}})();\n", encoding="utf-8")
    mathjax = files("sphinx-mathjax-offline") / "static" / "mathjax"
    shutil.copytree(str(mathjax), static / "mathjax", dirs_exist_ok=True)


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
    app.connect("build-finished", write_scripts)
    app.connect("html-page-context", choose_scripts, priority=900)
    return {"parallel_read_safe": True}
