"""The commands that start from a supposed truth: `simulate` and `plan`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from hhjax._cli import disk, options, terminal
from hhjax._cli.options import flag, numbers, pairs, parse
from hhjax._cli.terminal import paragraph, say
from hhjax._errors import InputError

Sizes = Annotated[str, flag("SIZES", "A household size, or the population's mix, as 2=0.6,4=0.4.")]
Design = Annotated[str, flag("complete|sampled", "A whole outbreak, or recruited households.")]
_SHORT = 60  # days within which no day number looks like a code or a typing mistake


def _truth(
    model: Annotated[str | None, flag("sir|seir", "By default seir if --sigma is given.")] = None,
    alpha: Annotated[
        str, flag("RATE,...", "Contacts a day outside the household; or one per period, or day.")
    ] = "0.32",
    beta: Annotated[float, flag("RATE", "Contacts a day inside the household.")] = 0.4,
    gamma: Annotated[float, flag("RATE", "One over the mean infectious period.")] = 1 / 3,
    sigma: Annotated[float | None, flag("RATE", "One over the mean latent period.")] = None,
    latent_stages: Annotated[int | None, flag("N", "Erlang shape of the latent period.")] = None,
    infectious_stages: Annotated[int, flag("N", "Erlang shape of the infectious period.")] = 1,
    size_exponent: Annotated[float, flag("X", "A housemate gets beta / (size - 1)^X.")] = 1.0,
    imports: Annotated[float | None, flag("RATE", "Imported households a day (complete).")] = None,
    community: Annotated[float | None, flag("RATE", "Daily hazard from outside (sampled).")] = None,
    detection: Annotated[float | None, flag("P", "Chance of showing an onset (sampled).")] = None,
) -> dict[str, Any]:
    """The arguments of `SIR` or `SEIR`."""
    given = {name: value for name, value in dict(locals()).items() if value is not None}
    if given.pop("model", None) not in (None, "sir", "seir"):
        raise InputError(f"--model is {model!r}; choose sir or seir.")
    if sigma is None and (model == "seir" or latent_stages is not None):
        raise InputError("A latent period needs --sigma, one over its mean in days.")
    if sigma is not None and model == "sir":
        raise InputError("--model sir has no latent period. Leave out --sigma, or choose seir.")
    alphas = numbers("--alpha", alpha, float)
    return given | {"alpha": alphas if len(alphas) > 1 else alphas[0]}


def _model(**given: Any) -> Any:
    from hhjax._markov.models import SEIR, SIR

    return (SEIR if "sigma" in given else SIR)(**given)


def _sizes(text: str) -> int | dict[int, float]:
    return options.shares("--sizes", text) if "=" in text else parse("--sizes", text, int)


def _study(
    design: Design = "complete",
    days: Annotated[int | None, flag("N", "Stop after this day (complete).")] = None,
    households: Annotated[int | None, flag("N", "Households to stop at, or to recruit.")] = None,
    population_households: Annotated[
        int | None, flag("N", "Households in the population; by default infinitely many.")
    ] = None,
    min_households: Annotated[
        int | None, flag("N", "Redraw outbreaks that infect fewer households (complete).")
    ] = None,
    covariates: Annotated[
        list[str] | None,
        flag("NAME=SPREAD", "A level's share, arm=masks=0.5, or values, age=1,2,3. Repeatable."),
    ] = None,
    missed_days: Annotated[int, flag("DAYS", "Days before surveillance begins (complete).")] = 0,
    late_start: Annotated[int, flag("DAYS", "First days for a fit to take as given.")] = 0,
    follow_up_days: Annotated[
        str | None, flag("DAYS,...", "Days of follow-up, or several to draw from (sampled).")
    ] = None,
    co_primary: Annotated[float, flag("P", "Chance of a second first-day case (sampled).")] = 0.0,
    tested: Annotated[bool, typer.Option(help="List infections with no onset (sampled).")] = True,
    outbreaks: Annotated[int | None, flag("N", "Write this many, into the folder --out.")] = None,
    seed: options.Seed = 0,
) -> dict[str, Any]:
    """The options of `simulate`."""
    given, name = dict(locals()), "--covariates"
    given["covariates"] = {
        key: parse(name, text, float) if "=" in key else numbers(name, text, float)
        for key, text in pairs(name, covariates, "arm=masks=0.5").items()
    } or None
    if follow_up_days is not None:
        given["follow_up_days"] = numbers("--follow-up-days", follow_up_days, int)
    return given


@options.with_flags(truth=_truth, study=_study)
def simulate(
    out: Annotated[Path, flag("FILE", "The CSV file to write.")],
    truth: dict[str, Any],
    study: dict[str, Any],
    sizes: Sizes = "3",
    change_days: Annotated[
        str | None, flag("DAY,...", "The days from which --alpha takes its next value.")
    ] = None,
    rate_ratios: Annotated[
        list[str] | None, flag("NAME=RATIO", "A factor on beta, as arm=masks=0.5. Repeatable.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate an outbreak or a household study, and write its line list."""
    import hhjax

    if study["outbreaks"] is None:
        disk.refuse_existing([out], overwrite)
    ratios = pairs("--rate-ratios", rate_ratios, "arm=masks=0.5")
    model = _model(
        change_days=numbers("--change-days", change_days, int) if change_days else (),
        rate_ratios={name: parse("--rate-ratios", text, float) for name, text in ratios.items()},
        **truth,
    )
    drawn = hhjax.simulate(model, _sizes(sizes), **study)
    if isinstance(drawn, list):
        digits = len(str(len(drawn)))
        files = {out / f"outbreak_{i:0{digits}}.csv": data for i, data in enumerate(drawn, 1)}
        source = shlex.quote(str(out)) + "/outbreak_*.csv"
        told = f"Wrote {len(files):,} line lists to {out}."
    else:
        files, source = {out: drawn}, shlex.quote(str(out))
        told = f"Wrote {out}: {repr(drawn).removeprefix('<LineList: ')[:-1]}."
    disk.claim(files, overwrite)
    disk.write({path: data.to_frame() for path, data in files.items()})
    say(told)
    if (study["households"] or 0) > (fewest := min(len(data.size) for data in files.values())):
        paragraph(
            f"An outbreak ended at {fewest:,} of the {study['households']:,} households asked for. "
            "To redraw such outbreaks, give --min-households."
        )
    flags = _reading_flags(list(files.values())) + _model_flags(model)
    say(f"To fit:\n  hhjax fit {source} --out results {shlex.join(flags)}")


def _reading_flags(drawn: list[Any]) -> list[str]:
    """What a CSV file cannot say about itself."""
    data, days = drawn[0], max(data.days for data in drawn)
    flags = ["--design", data.design]
    if data.late_start:
        flags += ["--late-start", str(data.late_start)]
    for name in data.covariates:
        flags += ["--numeric-covariates", name]
    if days > _SHORT:
        flags += ["--missing", "none", "--max-gap", str(days)]
    return flags


def _model_flags(model: Any) -> list[str]:
    """The flags that make `fit` assume the model that was simulated."""
    estimate = [name for name in ("imports", "community", "detection") if getattr(model, name)]
    values = {
        "--model": "seir" if model.latent_stages else None,
        "--latent-stages": model.latent_stages > 1 and model.latent_stages,
        "--infectious-stages": model.infectious_stages > 1 and model.infectious_stages,
        "--alpha-changes": ",".join(map(str, model.change_days)),
        "--estimate": ",".join(estimate + ["size_exponent"] * (model.size_exponent != 1)),
    }
    return [text for name, value in values.items() if value for text in (name, str(value))]


@options.with_flags(truth=_truth)
def plan(
    truth: dict[str, Any],
    households: Annotated[str, flag("N,...", "The study sizes to try.")] = "50,100,200,400",
    sizes: Sizes = "3",
    outbreaks: Annotated[int, flag("N", "Simulated studies of each size.")] = 20,
    design: Design = "complete",
    follow_up_days: Annotated[int | None, flag("DAYS", "Days of follow-up (sampled).")] = None,
    prior: options.Priors = None,
    interval: options.Interval = 0.95,
    seed: options.Seed = 0,
    out: options.Csv = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
) -> None:
    """Show the widths of interval to expect against the number of households."""
    disk.claim([out], overwrite)
    disk.use_cache(not no_cache)

    from hhjax._analysis.plan import plan_study
    from hhjax._report.words import number, percent

    table = plan_study(
        _model(**truth),
        _sizes(sizes),
        households=numbers("--households", households, int),
        outbreaks=outbreaks,
        design=design,  # type: ignore[arg-type]
        follow_up_days=follow_up_days,
        prior=options.priors(prior),
        interval=interval,
        seed=seed,
    )
    if table.empty:
        raise InputError("Every fit failed. Try larger studies, or a prior that suits the rates.")
    widths = table["width"].unstack("households", sort=False)
    terminal.table(
        ["parameter", *(f"{size:,} households" for size in widths.columns)],
        ([name, *map(number, values)] for name, *values in widths.itertuples()),
    )
    paragraph(f"The median width of the {percent(interval)} interval, over the simulated studies.")
    if out is not None:
        disk.write({out: table.reset_index()})
