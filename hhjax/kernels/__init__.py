"""Exact data-augmented MCMC for the households models, as blackjax kernels.

`make_target` packs a line list, a population and a prior. `tree` (the fast kernel) and `paper`
(the one of Walker, Ross and Black) each sample it: `tree(target)` has `init` and `step`, as
`blackjax.nuts(...)` has. They need JAX in float64.
"""

from hhjax.kernels import paper, tree
from hhjax.kernels._algorithm import Algorithm
from hhjax.kernels._make import make_target

__all__ = ["make_target", "paper", "tree"]

paper.__class__ = tree.__class__ = Algorithm
