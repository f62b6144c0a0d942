"""The choices that a synthesis offers."""

import re
from dataclasses import dataclass
from typing import Any

from ddcs_ros.errors import InputError

METHODS = ("auto", "direct", "regularized", "certainty_equivalence", "robust")
NOISE_BLIND_METHODS = ("regularized", "certainty_equivalence")
SOLVERS = ("auto", "scs", "clarabel", "riccati")
DEFAULT_CONFIDENCE, MAX_CONFIDENCE = 0.95, 0.999


@dataclass(frozen=True)
class Options:
    """The arguments of `synthesize` that shape the design, once they have been validated."""

    method: str
    solver: str
    regularization: float
    confidence: float
    check: bool
    memory: int | str = "auto"


def memory_option(value: Any, name: str) -> int | str:
    """The word auto, or a number of hidden states."""
    text = str(value).strip().lower()
    if text == "auto":
        return text
    if whole := re.fullmatch(r"([0-9]{1,6})(\.0*)?", text):
        return int(whole[1])
    raise InputError(
        f"{name} must be auto, 0, or a whole number of hidden states; got {repr(value)[:60]}."
    )
