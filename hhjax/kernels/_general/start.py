"""A valid first state for any line list."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from hhjax._errors import InputError
from hhjax.kernels import _random
from hhjax.kernels._general import density, erlang
from hhjax.kernels._general.density import Hidden
from hhjax.kernels._general.prior import EXPONENT
from hhjax.kernels._general.target import INFINITE, GeneralTarget

_POINTS = 256


def first_point(seed: Array, position: Mapping[str, Any], target: GeneralTarget) -> Array:
    """The given rates, and for the others a draw from the prior near values that are usual."""
    prior = target.prior
    for name, value in position.items():
        if name not in prior.names:
            raise InputError(f"The position has {name!r}; give only {', '.join(prior.names)}.")
        least = -np.inf if name == EXPONENT else 0
        if not isinstance(value, Tracer) and not least < float(value) < np.inf:
            raise InputError(f"The position has {name} = {value}; give a positive number.")
    factors = target.design.shape[1]
    usual = {n: 1.0 if n == EXPONENT or n.startswith("rate_ratio") else 0.3 for n in prior.names}
    centres = prior.to_terms @ prior.logs_of(usual)
    spreads = jnp.append(
        jnp.full(len(usual) - factors, 0.6), 0.4 / jnp.maximum(jnp.abs(target.design).max(0), 1)
    )
    drawn = []
    for i, uniform in zip(prior.free, _random.uniform(seed, len(prior.free), _POINTS), strict=True):
        centre, far = jnp.clip(centres[i], prior.low[i], prior.high[i]), 12 * spreads[i]
        low, high = (
            jnp.maximum(prior.low[i], centre - far),
            jnp.minimum(prior.high[i], centre + far),
        )
        x = low + (high - low) * (jnp.arange(_POINTS) + 0.5) / _POINTS
        weight = prior.term_density(i, x) - ((x - centre) / spreads[i]) ** 2 / 2
        drawn.append(x[jnp.argmax(weight - jnp.log(-jnp.log(uniform)))])
    point = jnp.array(drawn, float)
    wanted = prior.point(prior.logs_of(prior.position(point) | dict(position)))
    given = np.array([prior.names[i] in position for i in prior.free], bool)
    # The chain could not leave a place that the prior rules out.
    inside = (prior.low[prior.free] < wanted) & (wanted < prior.high[prior.free])
    return jnp.where(given & inside, wanted, point)


def first_epidemic(seed: Array, point: Array, target: GeneralTarget) -> Hidden:
    """Each case is infected a latent period before its onset, by the case nearest to hand."""
    seeds, rates = _random.split(seed, 3), density.rates_at(point, target)
    slot = jnp.arange(target.slots, dtype=jnp.int32)
    jitter, place = _random.uniform(seeds[0], 2, target.slots)
    before, through = target.cases_by[target.day - 1], target.cases_by[target.day]
    onset = target.day - 1 + (slot - before + jitter) / jnp.maximum(through - before, 1)
    onset = jnp.where(target.real, onset, target.end)
    infection = density.for_people(onset, target.end, target)
    if target.latent_stages:
        infection -= erlang.draw(seeds[1], target.latent_stages, rates.sigma, (target.people,))
    time = infection[: target.slots]

    infector = jnp.clip(jnp.searchsorted(onset, time) - 1, 0, jnp.maximum(slot - 1, 0))
    recent = (time - onset[target.first]) * rates.gamma < 3
    at_home = (target.first < slot) & (recent | (target.share * INFINITE < 2))
    infector = jnp.where(at_home, target.first, infector).astype(jnp.int32)
    root = ~target.real | (slot == 0)
    if density.has_imports(target):
        root |= ~at_home & ((time - onset[infector]) * rates.gamma > 3)
    begin = onset[infector]
    time = jnp.where(root | (time > begin), time, begin + place * (onset - begin))
    hidden = Hidden(
        infection.at[: target.slots].set(time), onset, onset, jnp.where(root, slot, infector)
    )
    last = density.last_contacts(hidden, ~root, target)
    rest = erlang.draw_rest(seeds[2], last - onset, target.infectious_stages, rates.gamma)
    return hidden._replace(recovery=last + rest)
