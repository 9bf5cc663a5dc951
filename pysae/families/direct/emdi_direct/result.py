"""The result of emdi's direct."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysae.core.precision import coefficient_of_variation
from pysae.core.record import Record, Tabulated
from pysae.engine.numerics.linalg import Array
from pysae.families.direct.emdi_direct.survey import WelfareSample
from pysae.inputs.formula.terms import only_named_columns
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class DirectFramework(Record):
    """The size of the survey behind emdi's direct estimates, and its complete rows.

    Attributes:
        N_dom_smp, N_smp: The numbers of domains and of units.
        smp_domains: The name of the column of domain codes.
        smp_data, smp_domains_vec: The survey's complete rows, and their domain codes.

    Example:
        >>> from pysae import data, emdi
        >>> emdi.direct("y", data("simsurvey"), "kind", threshold=7).framework.smp_domains
        'kind'
    """

    fields = ("N_dom_smp", "N_smp", "smp_domains", "smp_data", "smp_domains_vec")

    N_dom_smp: int
    N_smp: int
    smp_domains: str
    smp_data: pd.DataFrame
    smp_domains_vec: pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class DirectResult(Tabulated):
    """Direct estimates of poverty and inequality, with the fields of emdi's direct.

    Attributes:
        ind, MSE: Domain and a column for each indicator. MSE holds the bootstrap variances, and is
            None without var=True.
        framework: N_dom_smp, N_smp, smp_domains, smp_data and smp_domains_vec.
        call: A short form of the call.
        successful_bootstraps: For each domain and indicator, the samples that held the domain.
        threshold: The poverty line, or a Series with each record's own.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, emdi
        >>> emdi.direct("y", data("simsurvey"), "kind", threshold=7).threshold
        7.0
    """

    fields = ("ind", "MSE", "framework", "call", "successful_bootstraps")

    threshold: float | pd.Series
    _survey: WelfareSample
    _frame: pd.DataFrame
    _response: str
    _domains_name: str
    _names: tuple[str, ...]
    _values: Array
    _variances: Array | None
    _successes: Array

    @property
    def ind(self) -> pd.DataFrame:
        """Domain, and a column for each indicator."""
        return self._wide(self._values).reset_index()

    @property
    def MSE(self) -> pd.DataFrame | None:
        """Domain, and each indicator's bootstrap variances; or None without var=True."""
        return None if self._variances is None else self._wide(self._variances).reset_index()

    @property
    def successful_bootstraps(self) -> pd.DataFrame:
        """The number of samples that held each domain, by domain and indicator."""
        return self._wide(self._successes)

    @property
    def framework(self) -> DirectFramework:
        """The survey's size and its complete rows."""
        return DirectFramework(
            N_dom_smp=len(self._values),
            N_smp=len(self._frame),
            smp_domains=self._domains_name,
            smp_data=self._frame.copy(),
            smp_domains_vec=pd.Series(
                self._survey.domains.values, self._frame.index, name=self._domains_name
            ),
        )

    @property
    def call(self) -> str:
        """A short form of the call."""
        return f"direct({self._response}, smp_domains = {self._domains_name!r})"

    def to_frame(self) -> pd.DataFrame:
        """A row for each domain and indicator: sampsize, estimate, and with var=True mse and cv."""
        domains, count = self._survey.domains, len(self._names)
        table = pd.DataFrame(
            {
                "domain": domains.labels.repeat(count),
                "indicator": self._names * len(domains.labels),
                "sampsize": self._survey.sample_sizes().repeat(count),
                "estimate": self._values.flatten(),
            }
        )
        if self._variances is not None:
            table["mse"] = self._variances.flatten()
            table["cv"] = coefficient_of_variation(self._values.ravel(), self._variances.ravel())
        return table

    def summary(self) -> Summary:
        """The survey's size, the poverty line, the warnings and the estimates. It prints itself."""
        about = f"{len(self._frame):,} units in {len(self._values):,} domains. "
        if isinstance(self.threshold, pd.Series):
            least, greatest = self.threshold.min(), self.threshold.max()
            about += f"Each has its own poverty line, from {least:.6g} to {greatest:.6g}."
        else:
            about += f"The poverty line is {self.threshold:.6g}."
        account = Summary(f"Direct estimates of {self._response}", ("", about))
        return self._with_warnings(account).plus("Estimates", self.ind)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the survey's other columns, which may be personal."""
        used = only_named_columns(self._frame, [self._response, self._domains_name])
        return vars(self) | {"_frame": used}

    def _wide(self, values: Array) -> pd.DataFrame:
        labels = self._survey.domains.labels.rename("Domain")
        return pd.DataFrame(values, labels, list(self._names), copy=True)
