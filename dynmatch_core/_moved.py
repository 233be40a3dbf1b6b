"""Modules that an earlier release kept elsewhere. Their old import paths keep working."""

import sys
from importlib import import_module

_NOW_IN_PAPER = "cbs divorces population public reported reported_divorces synthetic workbook"
MOVED = {f"data.{name}": f"paper.{name}" for name in _NOW_IN_PAPER.split()} | {
    "data.families": "readers.panels.families",
    "data.panel": "readers.panels.panel",
    "data.register_files": "readers.registers.reading",
    "estimation.discontinuity": "hazards.discontinuity",
    "estimation.lemma": "hazards.lemma",
    "estimation.take_up": "paper.take_up",
}


def keep_old_paths() -> None:
    """Make each old path a second name of the module itself, not of a copy."""
    for old, new in MOVED.items():
        module = import_module(f"{__package__}.{new}")
        room, name = old.split(".")
        sys.modules[f"{__package__}.{old}"] = module  # for `import`
        setattr(import_module(f"{__package__}.{room}"), name, module)  # for `dm.data.cbs`
