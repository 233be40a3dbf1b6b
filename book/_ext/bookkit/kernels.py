"""Start kernels so that several can run side by side."""

import os
import secrets
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import zmq
from jupyter_client import AsyncKernelManager
from myst_nb.core.execute import inline
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata


class OwnSockets(AsyncKernelManager):
    """A kernel that talks through socket files of its own, wherever the system has them.

    By default Jupyter picks free TCP ports, and lets go of them until the kernel has started. In
    that second another program may take one, and the kernel dies with "Address already in use".
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        stem = Path(tempfile.gettempdir(), f"kernel-{secrets.token_hex(6)}")
        if os.name == "posix" and len(os.fsencode(f"{stem}-5")) <= zmq.IPC_PATH_MAX_LEN:
            self.transport, self.ip = "ipc", str(stem)


#: Altair imports jsonschema, which would spend seconds on a grammar of addresses that no chart has.
QUICK_START = "__import__('sys').modules['rfc3987_syntax'] = None"
#: For nbclient, which by default drops output that is four seconds late, as on a busy machine.
SETTINGS = {
    "kernel_manager_class": OwnSockets,
    "extra_arguments": [f"--IPKernelApp.exec_lines={QUICK_START}"],
    "iopub_timeout": 120,
    "raise_on_iopub_timeout": True,
    "coalesce_streams": True,  # MyST-NB would break a printed line that arrives in two parts.
}


def setup(app: Sphinx) -> ExtensionMetadata:
    """Have the chapters run with these settings, for which MyST-NB has no option."""
    inline.ModifiedNotebookClient = partial(inline.ModifiedNotebookClient, **SETTINGS)
    return {"parallel_read_safe": True}
