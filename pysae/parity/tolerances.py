"""How closely each kind of result must match R's."""

from collections.abc import Mapping
from typing import Any

from pysae.inputs import options

Table = dict[str, float | None]

DESIGN_BASED: Table = {"*": 1e-10}
FAY_HERRIOT: Table = {"*fit.iterations": 0.0, "*": 1e-8}
SPATIAL: Table = {"*fit.iterations": 0.0, "*": 1e-7}
ROBUST: Table = {"*": 1e-6}
# emdi's result also holds its inputs, which are not compared.
EMDI: Table = {"framework.combined_data*": None, "framework.W": None, "framework.Ci": None}
EMDI |= {"call*": None, "fixed*": None, "*": 1e-6}
# These three references stop at their optimisers' tolerances. A likelihood is flat at its peak, so
# it agrees far better than the estimates do.
SAME_LIKELIHOOD = 1e-9
UNIT_LEVEL: Table = {"*fit.loglike": SAME_LIKELIHOOD, "*": 1e-5}
CENSUS_EB: Table = {"*": 1e-5}
GLMER: Table = {"fit.loglike": 1e-7, "*": 1e-4}
METAFOR: Table = {"fit.objective": SAME_LIKELIHOOD, "*": 1e-5}


def chosen(given: Any, default: Table) -> Table:
    """A user's tolerance, or their patterns in front of the default ones."""
    if given is None:
        return default
    patterns = given if isinstance(given, Mapping) else {"*": given}
    own = {
        str(name): None if value is None else options.real(value, "tolerance", 0, closed=True)
        for name, value in patterns.items()
    }
    return own | {name: value for name, value in default.items() if name not in own}
