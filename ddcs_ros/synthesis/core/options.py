"""The choices that a synthesis offers."""

from dataclasses import dataclass

METHODS = ("auto", "direct", "regularized", "certainty_equivalence", "robust")
SOLVERS = ("auto", "scs", "clarabel", "riccati")


@dataclass(frozen=True)
class Options:
    """The arguments of `synthesize` that shape the design, once they have been validated."""

    method: str
    solver: str
    regularization: float
    confidence: float
    check: bool
