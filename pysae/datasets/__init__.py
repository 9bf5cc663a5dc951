"""Example data: the bundled tables, and those of an installed R package sae."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pandas as pd

from pysae.errors import InputError
from pysae.inputs.messages import suggestion

BUNDLED: dict[str, dict[str, str]] = {
    "milk": {},
    "cornsoybean": {},
    "cornsoybeanmeans": {"CountyName": "category"},
    "sids": {"fips": "str"},
    "sidsprox": {"fips": "str", "neighbour": "str"},
    "simpanel": {},
    "simpanelprox": {},
    "simcells": {},
    "simyears": {},
    "simsurvey": {},
    "simcensus": {},
    "simdomains": {},
    "simhouseholds": {},
    "simvillages": {},
    "simpopulation": {},
    "simdistricts": {},
}
"""The bundled tables, with the types of the columns that are not plain numbers."""

FROM_SAE = (
    "grapes", "grapesprox", "spacetime", "spacetimeprox", "incomedata", "Xoutsamp", "sizeprov",
    "sizeprovage", "sizeprovedu", "sizeprovlab", "sizeprovnat",
)  # fmt: skip
"""These are under the GPL, so they are read from the user's own copy of sae."""


def data(name: str) -> pd.DataFrame:
    """Load an example data set. Those of R's sae have the names and columns that they have there.

    Bundled real data: "milk" (Arora and Lahiri 1997); "cornsoybean" and "cornsoybeanmeans"
    (Battese, Harter and Fuller 1988); and "sids" with its neighbours "sidsprox" (Cressie 1993).

    Bundled simulated data: "simpanel", areas in several periods, with its neighbours
    "simpanelprox"; "simcells", domains with subdomains and periods; "simyears", two targets in each
    area; "simsurvey", a sample of incomes, with the units outside it in "simcensus" and the
    domains' sizes in "simdomains"; and the tutorials' made-up country, with its survey
    "simhouseholds", its clustered survey "simvillages", its census "simpopulation", and its
    districts and their map in "simdistricts".

    The other data sets of sae come from the installed R package, or from the folder of .rda files
    that the environment variable PYSAE_SAE_DATA names: "grapes", "grapesprox", "spacetime",
    "spacetimeprox", "incomedata", "Xoutsamp", "sizeprov", "sizeprovage", "sizeprovedu",
    "sizeprovlab" and "sizeprovnat".

    Args:
        name: One of the names above.

    Returns:
        A new pandas frame, which you may change.

    Raises:
        InputError: There is no such data set, or it belongs to sae and that was not found.

    Example:
        >>> from pysae import data
        >>> data("milk").shape
        (43, 6)
    """
    if name in BUNDLED:
        return pd.read_csv(Path(__file__).with_name(f"{name}.csv"), dtype=BUNDLED[name])
    if name not in FROM_SAE:
        hint = suggestion(str(name), [*BUNDLED, *FROM_SAE], "data sets")
        raise InputError(f"There is no data set {name!r}. {hint}")
    path = sae_file(name)
    if path is None:
        raise InputError(
            f"{name!r} belongs to the R package sae, which was not found. Run "
            'install.packages("sae") in R and put Rscript on the PATH, or unpack sae\'s source '
            "from CRAN and set PYSAE_SAE_DATA to its data folder."
        )
    from pysae.inputs.files.r_data import r_table, read_r_file

    return r_table(read_r_file(path), name, path)


def sae_file(name: str) -> Path | None:
    """Where one of sae's data sets is on this machine, if anywhere."""
    folder = os.environ.get("PYSAE_SAE_DATA") or _installed_folder()
    path = Path(folder, f"{name}.rda")
    return path if folder and path.is_file() else None


def find_rscript() -> str | None:
    """The path of R's program Rscript: on the PATH, or else under R_HOME."""
    found, home = shutil.which("Rscript"), os.environ.get("R_HOME")
    if found is None and home:
        return shutil.which("Rscript", path=Path(home, "bin"))
    return found


@cache
def _installed_folder() -> str:
    rscript = find_rscript()
    if not rscript:
        return ""
    # A start-up file may print too, so the answer goes on the last line.
    command = [rscript, "-e", "cat('\\n', system.file('data', package = 'sae'), sep = '')"]
    done = subprocess.run(command, capture_output=True, check=False)
    # R prints UTF-8 on Windows too, where Python would expect the system's code page.
    return os.fsdecode(done.stdout.rpartition(b"\n")[2]) if done.returncode == 0 else ""
