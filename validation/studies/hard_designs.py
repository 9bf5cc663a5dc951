"""Coverage where the usual MSEs fail: few areas, small variances, uneven vardir, many targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation import oracle, simulate
from validation.report import table
from validation.studies.study import Run, accuracy, mean_of, ratio_of

Draws = np.random.Generator
Fit = Callable[..., Any]
"""Makes a result from keyword arguments, such as mse_type."""


@dataclass(frozen=True)
class Design:
    """A fifth as many unsampled areas are added to the sampled ones."""

    family: str
    areas: int
    variance: float
    """Of the random effects in all. The median sampling variance is 1."""
    uneven: bool = False
    """Sampling variances from 0.1 to 10, and not from 0.7 to 1.4."""
    targets: int = 1
    correlation: float = 0.5

    def __str__(self) -> str:
        details = [f"{self.areas} areas", f"variance {self.variance:g}"]
        if self.targets > 1:
            details.append(f"{self.targets} targets correlated {self.correlation:g}")
        return ", ".join([*details, "uneven"] if self.uneven else details)

    def sample(self, draws: Draws) -> tuple[Fit, Array]:
        """A function that fits one simulated sample, and the truth for each row of its table."""
        if self.family in ("mseBHF", "pbmseebBHF"):
            return self._units(draws)
        count = self.areas + self.areas // 5
        effects, codes, arguments = self._structure(count)
        rows = len(effects)
        v = np.exp(draws.uniform(-1, 1, rows) * (2.3 if self.uneven else 0.35))
        x = draws.normal(size=rows)
        truth = 1 + x + np.linalg.cholesky(effects) @ draws.normal(size=rows) * self.variance**0.5
        y = draws.normal(truth, np.sqrt(v))
        unsampled = draws.permutation(count) >= self.areas
        y[unsampled.repeat(rows // count)] = np.nan
        function = getattr(pysae, self.family)
        if self.family == "mseMFH":
            targets = range(self.targets)
            columns = {"y": y, "x": x, "v": v}.items()
            wide = {f"{n}{k}": values[k :: self.targets] for n, values in columns for k in targets}
            formulas, variances = [f"y{k} ~ x{k}" for k in targets], [f"v{k}" for k in targets]
            return partial(function, formulas, variances, data=wide), truth
        data = pd.DataFrame({"y": y, "x": x, "v": v} | codes)
        variance = {"samplingVar" if self.family == "rfh" else "vardir": "v"}
        return partial(function, "y ~ x", data=data, **variance, **arguments), truth

    def _structure(self, count: int) -> tuple[Array, dict[str, Array], dict[str, Any]]:
        """The effects' covariance with a unit diagonal on average, the codes, and the arguments."""
        row = np.arange(4 * count)
        area, half = row // 4, row // 2
        if self.family == "mseMFH":
            within = self.correlation + (1 - self.correlation) * np.eye(self.targets)
            return np.kron(np.eye(count), within), {}, {}
        if self.family == "mseFH2":
            return (oracle.same(area) + np.eye(row.size)) / 2, {"d": area}, {"dom": "d"}
        codes = {"d": area, "s": half, "t": row % 2}
        if self.family == "mseFH3":
            effects = (oracle.same(area) + oracle.same(half) + np.eye(row.size)) / 3
            return effects, codes, {"dom": "d", "subdom": "s", "time": "t"}
        weights = simulate.grid(6, count // 6)
        spatial = oracle.sar(weights.toarray(), self.correlation)
        spatial /= spatial.diagonal().mean()
        if self.family == "mseSFH":
            return spatial, {}, {"proxmat": weights}
        if self.family == "pbmseSTFH":
            effects = (spatial[np.ix_(area, area)] + np.eye(row.size)) / 2
            return (
                effects,
                {},
                {"proxmat": weights, "D": count, "T": 4, "model": "S", "B": 25, "rng": 1},
            )
        return np.eye(count), {}, {}

    def _units(self, draws: Draws) -> tuple[Fit, Array]:
        """Domains of 100 units, of which 4 are sampled, so that a direct mean's variance is 1."""
        count = self.areas + self.areas // 5
        dom, x = np.arange(100 * count) // 100, draws.normal(size=100 * count)
        y = x + draws.normal(0, self.variance**0.5, count)[dom] + draws.normal(0, 2, dom.size)
        units = pd.DataFrame({"dom": dom, "x": x, "y": y})
        drawn = (np.arange(dom.size) % 100 < 4) & (dom < self.areas)
        if self.family == "mseBHF":
            domains = units.groupby("dom")
            tables = domains.x.mean().reset_index(), domains.size()
            fit: Fit = partial(
                pysae.mseBHF, "y ~ x", "dom", range(count), *tables, data=units[drawn]
            )
            return fit, domains.y.mean().to_numpy()
        units["y"] = np.exp(y / 4)
        fit = partial(
            pysae.pbmseebBHF,
            "y ~ x",
            "dom",
            range(count),
            units[~drawn][["dom", "x"]],
            B=50,
            MC=None,
            data=units[drawn],
            indicator=pysae.indicators.fgt(0.8),
            rng=draws,
            progress=False,
        )
        return fit, (units.y < 0.8).groupby(dom).mean().to_numpy()


DESIGNS = [
    *(Design("mseFH", areas, variance) for areas in (15, 30) for variance in (0.05, 0.2, 1)),
    Design("mseFH", 15, 1, uneven=True),
    Design("mseFH", 30, 0.2, uneven=True),
    *(
        Design(family, areas, variance, uneven=areas == 30)
        for family in ("mseSFH", "mseFH2", "mseFH3", "rfh")
        for areas, variance in ((15, 0.2), (15, 1), (30, 0.2))
    ),
    Design("pbmseSTFH", 15, 0.2),
    Design("mseMFH", 15, 1, targets=2),
    Design("mseMFH", 30, 0.2, uneven=True, targets=2),
    Design("mseMFH", 15, 1, targets=4, correlation=0),
    Design("mseMFH", 30, 0.2, targets=6, correlation=0.9),
    Design("mseMFH", 30, 1, targets=6, correlation=0.9),
    *(
        Design(family, areas, variance)
        for family in ("mseBHF", "pbmseebBHF")
        for areas, variance in ((15, 0.2), (15, 1), (30, 0.2))
    ),
]


def measure(design: Design, draws: Draws) -> dict[str, Array]:
    """The accuracy of the default and of the integrated MSE, in sampled and in unsampled rows."""
    fit, truth = design.sample(draws)
    results = {"default": fit(), "integrated": fit(mse_type="integrated")}
    found = {"warned": np.array(100.0 if "MSE" in " ".join(results["default"].warnings) else 0.0)}
    for kind, result in results.items():
        rows = result.to_frame()
        for name, chosen in (("sampled", rows.sampled), ("unsampled", ~rows.sampled)):
            found[f"{kind}, {name}"] = accuracy(
                rows.estimate[chosen], rows.mse[chosen], truth[chosen]
            )
    return found


def tables(run: Run) -> str:
    """For each design, the coverage of sampled and unsampled rows, and the sampled ones' MSE."""
    rows = []
    for i, design in enumerate(DESIGNS):
        is_slow = design.targets > 2 or design.family == "pbmseSTFH"
        samples = 40 if is_slow else 400 if design.family in ("mseFH", "mseBHF") else 100
        found = run.means(partial(measure, design), samples, [13, i])
        cells = [f"`{design.family}`", str(design), f"{found['warned'].mean():.0f}"]
        for kind in ("default", "integrated"):
            squares, estimated, coverage = found[f"{kind}, sampled"].T
            cells += [
                f"{mean_of(coverage):.1f}",
                f"{mean_of(found[f'{kind}, unsampled'][:, 2]):.1f}",
                f"{ratio_of(estimated, squares).value:.2f}",
            ]
        rows.append(cells)
    measures = ("sampled", "unsampled", "MSE / truth")
    header = [f"{kind}: {what}" for kind in ("Default", "Integrated") for what in measures]
    return table(["Estimator", "Design", "Warned", *header], rows)
