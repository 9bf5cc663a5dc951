"""The checked data of fh, on the published scale and on the model's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.rows import Rows
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.emdi_variants.settings import SCALES
from pysae.inputs import columns, messages
from pysae.inputs.area import AreaData, Basis, observed_rows, orthonormal_basis
from pysae.inputs.codes import code_column
from pysae.inputs.formula.design import model_frame
from pysae.inputs.neighbours import Proximity
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class Areas:
    """The rows of fh's data, with all that a fit needs to know of them."""

    published: Rows
    data: AreaData
    """The direct estimates and their variances on the model's scale."""
    columns: Array
    """The design's own (p, n) columns."""
    codes: pd.Index
    """The domains, or their numbers from 1."""
    codes_name: str | None
    """The name of the column of codes, or None if no domains were given."""
    neighbours: Proximity | None = None
    """corMatrix, once a spatial fit has read it."""
    covariate_errors: Array | None = None
    """Ci as an (n, p, p) array, once a measurement-error fit has read it."""

    def with_unsampled(self, x: Array, index: pd.Index, codes: pd.Index) -> "Areas":
        """These areas followed by m unsampled ones, whose design is the (p, m) array x."""
        data, missing = self.data, np.full(len(index), np.nan)
        labels = data.index.to_flat_index().append(index.to_flat_index())
        sampled, transform = np.pad(data.sampled, (0, len(index))), data.basis.transform
        extended = replace(
            data,
            index=labels,
            direct=np.append(data.direct, missing),
            vardir=np.append(data.vardir, missing),
            observed=sampled,
            basis=Basis(np.hstack([data.basis.x, transform.T @ x]), transform),
        )
        direct = np.append(self.published.direct, missing)
        vardir = np.append(self.published.vardir, missing)
        return replace(
            self,
            published=Rows(labels, direct, vardir, sampled, {}),
            data=extended,
            columns=np.hstack([self.columns, x]),
            codes=self.codes.append(codes),
        )

    def among(self, rows: Array) -> AreaData:
        """The data of the rows in a mask, which must hold every sampled one."""
        data = self.data
        if rows.all():
            return data
        basis = Basis(data.basis.x[:, rows], data.basis.transform)
        return replace(
            data,
            index=data.index[rows],
            direct=data.direct[rows],
            vardir=data.vardir[rows],
            observed=None,
            basis=basis,
        )


def read_areas(
    formula: str,
    vardir: Any,
    given_codes: tuple[str, Any],
    sizes: Any,
    transformation: str,
    table: Table,
) -> Areas:
    frame = model_frame(formula, table)
    observed, index, direct = observed_rows(frame), frame.index, frame.y.copy()
    _check_range(direct, frame.design.response, transformation, index)
    is_arcsine = transformation == "arcsin"  # Its variances come from the sample sizes.
    variances = columns.sampling_variances(
        vardir, "vardir", table, index, direct, observed, warn_zero=not is_arcsine
    )
    effective = _effective_sizes(sizes, table, index, observed) if is_arcsine else np.empty(0)
    y, noise = SCALES[transformation].forward(direct, variances, effective)
    names = frame.design.names
    basis = orthonormal_basis(frame.x, names, observed)
    data = AreaData(index, y, noise, observed, (frame.design,), names, basis)
    codes, name = pd.RangeIndex(1, len(index) + 1), None
    keyword, domains = given_codes
    if domains is not None:
        codes = code_column(domains, keyword, table, len(index))
        name = columns.source_name(domains, "area" if keyword == "area" else "domain")
        if codes.has_duplicates:
            raise InputError(
                f"{keyword} repeats {messages.listing(codes[codes.duplicated()].unique())}. Keep "
                "one row for each domain."
            )
    keys = {name: codes} if name else {}
    # With emdi's `domains`, diagnostics go by the rows' labels, on which users' programs rely.
    named = codes.to_flat_index().rename(name) if keyword == "area" else None
    published = Rows(index, direct, variances, data.sampled, keys, area_codes=named)
    return Areas(published, data, frame.x, codes, name)


def _check_range(direct: Array, response: str, transformation: str, index: pd.Index) -> None:
    if transformation == "log" and (direct <= 0).any():
        raise InputError(
            f"{response} is zero or negative in {messages.rows(direct <= 0, index)}, and has no "
            'logarithm. Make those estimates missing, or for a rate use transformation="arcsin" '
            'with backtransformation="bc" and the sample sizes in eff_smpsize.'
        )
    outside = (direct < 0) | (direct > 1)
    if transformation in ("arcsin", "logit") and outside.any():
        raise InputError(
            f"{response} is outside 0 to 1 in {messages.rows(outside, index)}, and the "
            f"{transformation} scale is for rates. Divide percentages by 100, and their variances "
            "by 10,000."
        )
    if transformation == "logit" and (extreme := (direct == 0) | (direct == 1)).any():
        warn(
            DataWarning,
            f"{response} is 0 or 1 in {messages.rows(extreme, index)}. As in emdi it is taken as "
            '0.001 or 0.999, which is arbitrary. To take it as it is, use transformation="arcsin" '
            "with the effective sample sizes in eff_smpsize.",
        )


def _effective_sizes(given: Any, table: Table, index: pd.Index, observed: Array | None) -> Array:
    sizes = columns.numbers(given, "eff_smpsize", table, len(index))
    label = columns.describe(given, "eff_smpsize")
    columns.require_finite(sizes, label, index, "Every direct estimate needs one.", observed)
    sizes = sizes if observed is None else np.where(observed, sizes, np.nan)
    if (sizes <= 0).any():
        raise InputError(f"{label} is not positive in {messages.rows(sizes <= 0, index)}.")
    return sizes
