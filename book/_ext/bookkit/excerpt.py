"""Let a build of a few pages refer to the pages that it leaves out."""

from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.typing import ExtensionMetadata


class MarkOutsideReferences(SphinxPostTransform):
    """Show the bare label of a missing target, unless its name says that it should be here."""

    default_priority = 1

    def run(self, **kwargs: Any) -> None:
        if not self.config.book_excerpt:
            return
        known = {
            *self.env.domaindata["std"]["anonlabels"],
            *self.env.domaindata["math"]["objects"],
            *getattr(self.env, "proof_list", ()),
        }
        for node in list(self.document.findall(pending_xref)):
            target = node["reftarget"]
            here = any(f"-{stem}-" in target for stem in self.config.book_excerpt)
            if node.get("refdomain") not in ("cite", "py") and target not in known and not here:
                node.replace_self(nodes.emphasis("", f"[{node.astext()}]"))


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register ``book_excerpt``, the stems of the pages being built; empty for the whole book."""
    app.add_config_value("book_excerpt", [], "env")
    app.add_post_transform(MarkOutsideReferences)
    return {"parallel_read_safe": True}
