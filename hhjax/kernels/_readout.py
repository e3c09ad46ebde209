"""What a state of any kernel shows, in one form."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from hhjax.kernels import _random, _rates, _sweeps, paper
from hhjax.kernels._general import density, erlang, grid
from hhjax.kernels._general.target import GeneralTarget
from hhjax.kernels._target import Target


class Readout(NamedTuple):
    rates: Array  # in the order of `rate_names`
    at_home: Array  # [slots] whether the case was infected by a housemate
    infector: Array  # [slots] its own index if it has none; -1 if the kernel does not know
    # [people] at T: 0 is susceptible, then come the latent and infectious stages, then recovered.
    stage: Array
    unseen: Array  # [latent stages] the mean number at T in households with no case


def rate_names(target: Target | GeneralTarget) -> tuple[str, ...]:
    return target.prior.names if isinstance(target, GeneralTarget) else _rates.NAMES


def infectious(state: Any, target: Target | GeneralTarget) -> Array:
    """People infectious at the end of day 0, 1, ..."""
    day = jnp.ceil(jnp.minimum(state.recovery, target.end)).astype(jnp.int32)
    recovered = jnp.zeros_like(target.cases_by).at[day].add(state.recovery < target.end)
    return (target.cases_by - jnp.cumsum(recovered)).astype(jnp.int32)


def read_out(seed: Array, state: Any, target: Target | GeneralTarget) -> Readout:
    """What the state leaves open at T is drawn."""
    rates = jnp.stack([state.position[name] for name in rate_names(target)])
    if isinstance(target, GeneralTarget):
        return _general(seed, rates, state, target)
    if isinstance(state, paper.State):
        # It knows only how many of a household have recovered.
        house, happened = target.household[state.recovery_case], state.recovery < target.end
        over = target.rank < jnp.zeros_like(house).at[house].add(happened)[target.household]
        at_home, infector = state.at_home, jnp.full(target.slots, -1, jnp.int32)
    else:
        over, infector = state.recovery < target.end, state.infector
        at_home = _sweeps.at_home(infector, target)
    return Readout(rates, at_home, infector, 1 + over.astype(jnp.int8), jnp.zeros(0))


def _general(seed: Array, values: Array, state: Any, target: GeneralTarget) -> Readout:
    hidden, seeds = density.Hidden(*state[1:5]), _random.split(seed, 3)
    waits, stages = target.latent_stages, target.infectious_stages
    rates = density.rates_at(target.prior.point(target.prior.logs_of(state.position)), target)
    # The stages of a period of known length change at uniform times within it.
    changes: list[Any] = [*_random.uniform(seeds[0], stages - 1, target.slots), 1.0]
    age = (target.end - hidden.onset) / (hidden.recovery - hidden.onset)
    ill = waits + 1 + sum(1 * (change < age) for change in changes)
    stage, unseen = jnp.zeros(target.people, int), jnp.zeros(0)
    if waits:
        busy = grid.infectious(hidden.onset, hidden.recovery, target)
        hazard = density.pressure(busy, rates, target)
        # Infection before each of these times would mean one more stage reached by T.
        parts: list[Any] = [0.0, 1.0, *_random.uniform(seeds[1], waits - 1, target.people)]
        times = jnp.stack([hidden.infection + x * (target.end - hidden.infection) for x in parts])
        met = lax.map(
            lambda x: density.escaped(hidden._replace(infection=x), hazard, rates, target), times
        )
        resistance = -jnp.log(_random.uniform(seeds[2], 1, target.people)[0])
        stage = jnp.sum(met[1:] - met[0] > resistance, axis=0)

        ages = jnp.maximum(target.end - grid.nodes(target)[1:] + 0.5 / target.bins, 0)
        infected = -jnp.expm1(-jnp.diff(hazard)) * jnp.exp(
            -hazard[:-1] - waits * rates.sigma * ages
        )
        unseen = jnp.stack(erlang.stage_weights(ages, waits, rates.sigma)) @ infected
        spared = density.log_untouched(hazard, density.ripe(rates.sigma, target))
        unseen *= target.untouched * jnp.exp(-spared)
    stage = stage.at[: target.slots].set(ill).astype(jnp.int8)
    return Readout(values, density.at_home(hidden, target), hidden.infector, stage, unseen)
