"""`python -m validation.studies`: run simulation studies, and print their tables."""

from collections.abc import Callable
from functools import partial

import click

from pysae.errors import InputError, RUnavailableError
from validation.studies import (
    benchmarked,
    bivariate,
    census_eb,
    clustered,
    comparing,
    counts,
    coverage,
    defaults,
    hard_designs,
    hard_fits,
    poverty,
    prior_draws,
    project,
    rates,
    robust_units,
    schools,
    thesis,
    three_fold,
)
from validation.studies.study import Run

STUDIES: dict[str, Callable[[Run], str]] = {
    "three-fold": three_fold.tables,
    **{
        f"three-fold-bootstrap-{size}": partial(
            three_fold.fourth_table, kind="bootstrap", domains=(size,)
        )
        for size in three_fold.DOMAINS
    },
    "bivariate": bivariate.tables,
    "bivariate-fewer-missing": bivariate.fewer_missing,
    "thesis": thesis.tables,
    "robust-units": robust_units.tables,
    "coverage": coverage.tables,
    "hard-designs": hard_designs.tables,
    "hard-fits": hard_fits.tables,
    "rates": rates.tables,
    "project": project.tables,
    "census-eb": census_eb.tables,
    "counts": counts.tables,
    "schools": schools.tables,
    "comparing": comparing.tables,
    "clustered": clustered.tables,
    "area-model-prior": prior_draws.tables,
    "area-model-defaults": defaults.tables,
    "area-model-regions": defaults.regional_table,
    "poverty-map": poverty.tables,
    "benchmarked": benchmarked.tables,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--quick", is_flag=True, help="Draw four samples, to see that the studies run.")
@click.option("--jobs", default=1, type=click.IntRange(1), help="The number of processes.")
def main(names: tuple[str, ...], quick: bool, jobs: int) -> None:
    """Run the named studies, by default all."""
    for name in names or STUDIES:
        try:
            click.echo(f"## {name}\n\n{STUDIES[name](Run(quick, jobs))}\n")
        except (InputError, RUnavailableError) as error:
            raise click.ClickException(f"{name}: {error}") from None


if __name__ == "__main__":
    main()
