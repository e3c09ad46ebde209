"""The posterior's peak, and its curvature there."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from hhjax._core.compute import tuned_jit
from hhjax._data.linelist import LineList
from hhjax._errors import FitWarning, InputError
from hhjax._fitting.problem import Problem, specify
from hhjax._markov.models import Model
from hhjax._markov.route import likelihood_for

_STEP = 2e-3


def _best_of_prior(problem: Problem) -> np.ndarray:
    points = problem.prior_draws[1]
    centre = np.median(points, axis=0)
    candidates = np.vstack([centre, 0 * centre, (centre + points[:62]) / 2])
    density = np.nan_to_num(problem.evaluate(candidates)[0], nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(density.max()):
        raise InputError(
            "The data are impossible, or nearly so, at every value tried from the prior. Check "
            "that rates are per day, and look for a mistyped date with `hhjax check`. For long "
            "gaps between cases, estimate imports (complete design) or community (sampled)."
        )
    return candidates[density.argmax()]


def laplace(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The mode in the unbounded space, and the inverse of the curvature there.

    Derivatives are differences of values from the samplers' own compiled program: for a handful
    of parameters that takes a fraction of the time needed to compile a gradient.
    """
    n = len(problem.terms)
    axes = np.eye(n)
    pairs = list(combinations(range(n), 2))
    directions = np.vstack([axes, *(axes[i] + axes[j] for i, j in pairs)])
    stencil = _STEP * np.vstack([np.zeros(n), directions, -directions])
    known: dict[bytes, tuple] = {}

    def local(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if point.tobytes() not in known:
            cost = -problem.evaluate(point + stencil)[0]
            known[point.tobytes()] = np.inf, np.zeros(n), axes
            if np.isfinite(cost).all():
                ahead, behind = np.split(cost[1:], 2)
                bend = (ahead + behind - 2 * cost[0]) / _STEP**2
                hessian = np.diag(bend[:n])
                for (i, j), both in zip(pairs, bend[n:], strict=True):
                    hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
                known[point.tobytes()] = cost[0], (ahead - behind)[:n] / (2 * _STEP), hessian
        return known[point.tobytes()]

    def stop_when_close(point: np.ndarray) -> None:
        _, gradient, hessian = local(point)
        if (
            np.linalg.eigvalsh(hessian)[0] > 0
            and gradient @ np.linalg.solve(hessian, gradient) < 0.01
        ):
            raise StopIteration

    mode = minimize(
        lambda point: local(point)[:2],
        _best_of_prior(problem),
        jac=True,
        hess=lambda point: local(point)[2],
        method="trust-exact",
        callback=stop_when_close,
        options={"maxiter": 60, "max_trust_radius": 3.0},
    ).x
    curvature, directions = np.linalg.eigh(local(mode)[2])
    # Along a flat direction the prior's spread is the best guess.
    flattest = 0.25 / problem.prior_draws[1].var(axis=0).max()
    return mode, (directions / np.maximum(curvature, flattest)) @ directions.T


def find_map(
    data: LineList,
    *,
    model: Literal["sir", "seir"] = "sir",
    method: Literal["bpa", "corrected"] | None = None,
    prior: Mapping[str, Any] | None = None,
    estimate: Iterable[str] = (),
    latent_stages: int | None = None,
    infectious_stages: int = 1,
    alpha_changes: Sequence[Any] = (),
) -> Model:
    """The model of highest posterior density, by optax's L-BFGS. Arguments as for `fit`.

    The density is on the scales that the prior is stated on, so under the paper's flat prior this
    is the maximum of the likelihood within its bounds.
    """
    import optax

    if method == "exact":
        raise InputError("The exact method has no likelihood to climb. Choose 'corrected'.")
    with jax.enable_x64(True):
        shape, terms = specify(
            data, model, prior, estimate, latent_stages, infectious_stages, alpha_changes
        )
        problem = Problem.of(data, shape, terms, likelihood_for(data, method))
        solver = optax.lbfgs()

        @tuned_jit
        def climb(point: jax.Array, packed: Any) -> tuple:
            def cost(point: jax.Array) -> jax.Array:
                return -problem.log_density(point, packed, jacobian=False)

            def step(carry: tuple) -> tuple:
                point, state, _ = carry
                value, grad = optax.value_and_grad_from_state(cost)(point, state=state)
                update, state = solver.update(
                    grad, state, point, value=value, grad=grad, value_fn=cost
                )
                return point + update, state, jnp.abs(grad).max() / (1 + jnp.abs(value))

            def unfinished(carry: tuple) -> jax.Array:
                return (carry[2] > 1e-7) & (optax.tree.get(carry[1], "count") < 300)

            point, _, slope = jax.lax.while_loop(unfinished, step, (point, solver.init(point), 1.0))
            return point, slope

        point, slope = climb(_best_of_prior(problem), problem.likelihood.packed)
        if not slope < 1e-5:
            warnings.warn("The search stopped short of a peak. Use fit instead.", FitWarning, 2)
        values = problem.constrain(np.asarray(point)[None])[0][0]
    return jax.tree.map(lambda x: x if np.ndim(x) else float(x), problem.model_at(values))
