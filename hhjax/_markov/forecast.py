"""The outbreak continued from each household's inferred state."""

from collections.abc import Iterator

import jax
import numpy as np

from hhjax._core.family import Evaluation, Family, How, Likelihood, models_in
from hhjax._markov.chain import Structure
from hhjax._markov.households import types_in
from hhjax._markov.likelihood.parts import Parts
from hhjax._markov.predictive import draw_states
from hhjax._markov.route import SERIOUS_SHARE, depleted, known_households
from hhjax._markov.simulation.project import Projection, project
from hhjax._markov.specify import stored_shape
from hhjax._results.result import Record


def forecast_doubts(record: Record, paths: Projection) -> Iterator[str]:
    population = known_households(record.settings)
    reached = len(record.data.size) + np.median(paths.households.sum(1))
    if population and (reached > SERIOUS_SHARE * population or depleted(record.data, population)):
        yield (
            f"The forecast reaches {reached:,.0f} of the population's {population:,} households, "
            "but assumes that they never run out, so it is too high. Forecast fewer days."
        )


def _last_states(likelihood: Likelihood, parts: Parts) -> np.ndarray:
    """[draws, histories, states] the chances of each history's hidden state when it ends."""
    group, step, lane = likelihood.packing.index.last.T
    width = max(filtered.shape[-1] for filtered in parts.states)
    chances = np.zeros((len(parts.within), len(group), width))
    for g, filtered in enumerate(parts.states):
        here = group == g
        chances[:, here, : filtered.shape[-1]] = filtered[:, step[here], lane[here]]
    return chances


def forecast_paths(
    family: Family,
    record: Record,
    days: int,
    reduce_between: float,
    reduce_within: float,
    seed: int,
) -> Projection:
    data, rng = record.data, np.random.default_rng(seed)
    models = models_in(record.usual, stored_shape(record.settings))
    count = int(np.clip(2e6 / len(data.size), 100, 1000))
    chosen = np.linspace(0, len(models.beta) - 1, count).astype(int)
    models = jax.tree.map(lambda draws: draws[chosen], models)
    shape = jax.tree.map(lambda draws: draws[0], models)
    likelihood = Likelihood(family, shape, data, How("bpa"))

    def keep(result: Evaluation) -> tuple:
        return _last_states(likelihood, result.extras), result.extras.latent[:, data.days - 1]

    chances, unseen = likelihood(models, keep)
    history = likelihood.packing.index.history
    states = draw_states(likelihood, chances, history, np.bincount(data.case_household), rng)
    types, type_of = types_in(data, shape)
    people = np.vstack([c.people for c in types.chains(Structure.of(models))])[states]
    rates = jax.vmap(likelihood.packing.arrays.households.pair_rate)(models)
    pair_rate = np.asarray(rates)[:, : len(types.size)] * (1 - reduce_within)
    onset = 1 + models.latent_stages
    return project(
        seed=rng,
        horizon=days,
        alpha=models.alpha.reshape(count, -1)[:, -1] * (1 - reduce_between),
        gamma=models.gamma,
        sigma=models.sigma,
        imports=models.imports,
        susceptible=people[..., 0],
        latent=people[..., 1:onset] if models.latent_stages else None,
        infectious=people[..., onset:],
        unseen=rng.poisson(unseen) if models.latent_stages else None,
        pair_rate=pair_rate[:, type_of],
        type_size=types.size,
        type_probability=types.share,
        type_pair_rate=pair_rate,
    )
