"""The likelihoods as users call them: on a model and a line list."""

import warnings
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from hhjax._core.model import as_floats
from hhjax._data.linelist import LineList
from hhjax._errors import FitWarning, InputError
from hhjax._markov.chain import Structure
from hhjax._markov.likelihood.pack import Index, Packed, check, pack
from hhjax._markov.likelihood.parts import Method, Parts, likelihood_parts
from hhjax._markov.models import Model, check_single

_PACKED: WeakKeyDictionary[LineList, dict[Any, tuple[Packed, Index]]] = WeakKeyDictionary()


def bpa_log_likelihood(model: Model, data: LineList) -> jax.Array:
    """The paper's branching-process approximation, log(L_w L_b), for a complete design.

    A scalar that works under jit, grad and vmap over `model`. New households are of the types
    seen in `data`, in the same shares; the constant chance of each one's type is left out.
    """
    return _total(model, packed_for(model, data, "bpa")[0], "bpa")


def corrected_log_likelihood(model: Model, data: LineList) -> jax.Array:
    """`bpa_log_likelihood` with two of its shortcuts undone, which makes it as good as exact.

    It carries the variance of each day's force of infection and its correlation across days, and
    lets first onsets follow the epidemic's growth within the day.
    """
    return _total(model, packed_for(model, data, "corrected")[0], "corrected")


def within_log_likelihood(model: Model, data: LineList) -> jax.Array:
    """Each household's log-probability of its own onsets (the paper's L_w), in the data's order.

    It is the whole likelihood of a sampled design, where it is conditional on each household's
    first day.
    """
    packed, index = packed_for(model, data, "within")
    return compiled_parts(model, packed, "within").within[index.history]


def packed_for(model: Model, data: LineList, method: Method) -> tuple[Packed, Index]:
    check(model, data)
    _check_model(model)
    between = method != "within"
    if between and data.design == "sampled":
        raise InputError(
            "Recruited households say nothing about transmission between households, so a "
            "sampled design has no such likelihood. Use within_log_likelihood."
        )
    key = Structure.of(model), between and (model.change_days, np.shape(model.alpha))
    packs = _PACKED.setdefault(data, {})
    if key not in packs:
        packs[key] = pack(model, data, between=between)
    return packs[key]


def _check_model(model: Model) -> None:
    check_single(model)
    if jnp.result_type(float) != jnp.float64:
        warnings.warn(
            "JAX is in float32, where the likelihood keeps about five digits and underflows for "
            "unlikely data. Call jax.config.update('jax_enable_x64', True) first.",
            FitWarning,
            stacklevel=4,
        )


@partial(jax.jit, static_argnames="method")
def compiled_parts(model: Model, packed: Packed, method: Method) -> Parts:
    return likelihood_parts(as_floats(model), packed, method)


@partial(jax.jit, static_argnames="method")
def _total(model: Model, packed: Packed, method: Method) -> jax.Array:
    return likelihood_parts(as_floats(model), packed, method).total(packed)
