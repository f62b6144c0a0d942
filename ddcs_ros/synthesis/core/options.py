"""The choices that a synthesis offers."""

METHODS = ("auto", "direct", "regularized", "certainty_equivalence", "robust")
SOLVERS = ("auto", "scs", "clarabel", "riccati")
