"""The sampled design: households recruited through a case, each followed on its own clock."""

from dataclasses import dataclass

import numpy as np

from hhjax._core.arguments import number, positive
from hhjax._data.linelist import LineList, assemble
from hhjax._errors import InputError
from hhjax._markov.models import Model
from hhjax._markov.simulation.population import Population, unseen_values

AT_ONCE = 500_000  # people
MAX_PEOPLE = 20_000_000  # in all the line lists of one call
RAREST = 1_000  # recruiting gives up when fewer than one household in this many shows an onset


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """A study of recruited households. See `simulate`."""

    model: Model
    population: Population
    households: int
    follow_up_days: np.ndarray
    co_primary: float
    tested: bool

    def draw(self, rng: np.random.Generator, studies: int) -> list[LineList]:
        """So many line lists."""
        total, width = studies * self.households, int(self.population.size.max())
        if total * width > MAX_PEOPLE:
            raise InputError(
                f"{total:,} households of up to {width} may hold more than the limit of "
                f"{MAX_PEOPLE:,} people. Ask for fewer households or outbreaks at a time."
            )
        parts, kept, tried = [], 0, 0
        while kept < total:
            if tried > RAREST * (kept + 100):
                raise InputError(
                    f"Only {kept:,} of {tried:,} infected households showed an onset, too few to "
                    "recruit from. Raise detection."
                )
            count = min((total - kept) * (tried + 1) // (kept + 1), AT_ONCE // width)
            parts.append(self._recruit(rng, count))
            kept, tried = kept + len(parts[-1][0]), tried + count
        columns = (np.concatenate(part)[:total] for part in zip(*parts, strict=True))
        by_study = (np.split(column, studies) for column in columns)
        return [self._line_list(*study) for study in zip(*by_study, strict=True)]

    def _recruit(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
        """Sizes, covariates, last days, shown onset days (0 for none) and undated infections."""
        population = self.population
        kind = population.draw(rng, count)[0]
        covariates, factor = population.covariates.draw(rng, count)
        size, rate = population.size[kind], population.pair_rate[0, kind] * factor
        start = np.full((count, population.size.max()), np.inf)
        onset = start.copy()
        for members in np.unique(size):
            rows = size == members
            start[rows, :members], onset[rows, :members] = self._spread(rng, members, rate[rows])
        last_day = 1 + rng.choice(self.follow_up_days, count)
        infected, shows = start <= last_day[:, None], onset <= last_day[:, None]
        day = np.where(shows, np.ceil(onset), 0).astype(np.int32)
        recruited = day.any(1)
        columns = size, covariates, last_day, day, (infected & ~shows).sum(1)
        return tuple(column[recruited] for column in columns)

    def _spread(
        self, rng: np.random.Generator, size: int, rate: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """[households, size] when each becomes infectious, and shows an onset if ever, on each
        household's clock."""
        model, shape, rows = self.model, (len(rate), size), np.arange(len(rate))
        unseen = unseen_values(model)
        community = 0 if model.community is None else number("community", model.community)

        def period(stages: int, rate: float) -> np.ndarray:
            return rng.gamma(stages, 1 / (stages * rate), shape) if stages else np.zeros(shape)

        def wait(rate: np.ndarray | float, count: int) -> np.ndarray:
            with np.errstate(divide="ignore", over="ignore"):
                return rng.standard_exponential((count, size)) / rate

        latent = period(model.latent_stages, model.latent_stages and positive("sigma", model.sigma))
        duration = period(model.infectious_stages, positive("gamma", model.gamma))
        shows = rng.random(shape) < unseen.get("detection", 1)
        lead = period(model.presymptomatic_stages, 1 / unseen.get("presymptomatic_period", 1))
        infection, done = np.full(shape, np.inf), np.zeros(shape, bool)
        infection[:, 0] = latent[:, 0] = 0
        first, phase = np.full(len(rate), np.nan), 1 - rng.random(len(rate))

        def recruit(until: np.ndarray) -> None:
            """Find the households that show their first onset by then."""
            onset = np.where(done & shows, infection + latent + lead, np.inf).min(1)
            found = np.flatnonzero(np.isnan(first) & np.isfinite(onset) & (onset <= until))
            first[found] = onset[found]

            susceptible = infection[found] > first[found, None]
            pair = susceptible.any(1) & (rng.random(len(found)) < self.co_primary)
            home, second = found[pair], susceptible[pair].argmax(1)
            infection[home, second], shows[home, second] = first[home], True
            latent[home, second] = rng.random(len(home)) * (1 - phase[home])

            outside = first[found, None] + wait(community, len(found))
            infection[found] = np.minimum(infection[found], outside)

        # People take their turns as they become infectious, so nothing later can change a turn.
        for _ in range(size):
            pending = np.where(done, np.inf, infection + latent)
            person = pending.argmin(1)
            now = pending[rows, person]
            done[rows, person] = True
            recruit(now)

            level = np.where(shows[rows, person], 1, unseen.get("undetected_infectivity", 1))
            before = lead[rows, person, None]
            early = before * unseen.get("presymptomatic_infectivity", 1)
            past = wait((rate * level)[:, None], len(rate)) - early
            # The wait is in days at full infectivity, of which those before onset count for more
            # or less.
            delay = before + past * np.divide(before, early, out=np.ones(shape), where=past < 0)
            delay[past > duration[rows, person, None]] = np.inf
            infection = np.minimum(infection, now[:, None] + delay)
            if model.presymptomatic_stages:
                recruit(np.where(done, np.inf, infection + latent).min(1))
        start = infection + latent - first[:, None] + phase[:, None]
        return start, np.where(shows, start + lead, np.inf)

    def _line_list(
        self,
        size: np.ndarray,
        covariates: np.ndarray,
        last_day: np.ndarray,
        day: np.ndarray,
        undated: np.ndarray,
    ) -> LineList:
        return assemble(
            design="sampled",
            size=size,
            last_day=last_day,
            case_household=np.nonzero(day)[0],
            case_day=day[day > 0],
            household=np.arange(1, len(size) + 1).astype(f"U{len(str(len(size)))}"),
            undated=undated if self.tested else 0,
            tested=self.tested,
            covariates=dict(zip(self.population.covariates.names, covariates.T, strict=True)),
        )
