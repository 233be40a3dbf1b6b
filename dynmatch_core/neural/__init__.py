"""The paper's method in torch: a Sinkhorn layer, a network, and the zig-zag estimator."""

try:
    import torch  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "dynmatch_core.neural needs PyTorch. In a clone of dynmatch, run: "
        'pip install ".[neural]". The exact solver and estimator work without it.',
        name="torch",
    ) from error

from .policy import Policy, load_policy
from .scaling import sinkhorn
from .training import train_policy
from .zigzag import ZigzagFit, estimate_zigzag, zigzag_gradients

__all__ = [
    "Policy", "ZigzagFit", "estimate_zigzag", "load_policy", "sinkhorn", "train_policy",
    "zigzag_gradients",
]  # fmt: skip
