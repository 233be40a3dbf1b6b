"""Modules that an earlier release kept elsewhere. Their old import paths keep working."""

import sys
from importlib import import_module

MOVED = {
    "data.cbs": "paper.cbs",
    "data.divorces": "paper.divorces",
    "data.families": "readers.panels.families",
    "data.panel": "readers.panels.panel",
    "data.population": "paper.population",
    "data.public": "paper.public",
    "data.register_files": "readers.registers.reading",
    "data.reported": "paper.reported",
    "data.reported_divorces": "paper.reported_divorces",
    "data.synthetic": "paper.synthetic",
    "data.workbook": "paper.workbook",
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
