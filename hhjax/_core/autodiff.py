"""Two aids to differentiation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree


def by_forward_mode(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Give reverse-mode derivatives to a function of a few numbers that loops as long as it needs.

    JAX cannot run a `while_loop` backwards. The whole Jacobian by forward mode costs about as
    much for a handful of rates, stores nothing along the way, and transposes as any product does.
    """
    wrapped = jax.custom_jvp(function)

    def jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        leaves, tree = jax.tree.flatten(primals)
        moving = {
            i: tangent
            for i, tangent in enumerate(jax.tree.leaves(tangents))
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        }
        point, unravel = ravel_pytree({i: leaves[i] for i in moving})

        def at(point: jax.Array) -> tuple[jax.Array, jax.Array]:
            moved = unravel(point)
            value = function(
                *jax.tree.unflatten(tree, [moved.get(i, x) for i, x in enumerate(leaves)])
            )
            return value, value

        jacobian, value = jax.jacfwd(at, has_aux=True)(point)
        return value, jacobian @ ravel_pytree(moving)[0]

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


def safe_log(x: jax.Array) -> jax.Array:
    """The logarithm, -inf from 0 down, with no NaN in its gradient there. NaN stays NaN."""
    empty = x <= 0
    return jnp.where(empty, -jnp.inf, jnp.log(jnp.where(empty, 1, x)))
