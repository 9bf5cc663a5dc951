"""An embedded R session, through rpy2's low-level interface, which its 3.5 and 3.6 lines share."""

import importlib.util
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import RUnavailableError
from pysae.inputs.formula.functions import FUNCTIONS, SPLINES
from pysae.inputs.values import Factor, Matrix, to_value

_OPERATORS = "~ + - * / ^ : ( $ %in% %% %/% == != < > <= >= & | ! cbind"
_INSTALL_RPY2 = (
    "Install it with pip install 'rpy2>=3.6' for R 4.5 or later, or pip install 'rpy2==3.5.17' "
    "for an older R."
)


@dataclass(frozen=True)
class Formula:
    """Text that R should parse as a formula."""

    text: str


@dataclass(frozen=True)
class RFrame:
    """Columns, matrices among them, that R should hold as a data frame."""

    columns: Mapping[str, Any]


@dataclass(frozen=True)
class RValue:
    """What one of the bridge's functions returns for these arguments."""

    function: str
    arguments: Mapping[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What an R call gave: a value made of dicts, frames and arrays, or an error."""

    value: Any
    error: str | None
    seconds: float


class Session:
    def __init__(self, rinterface: Any) -> None:
        self._r = rinterface
        self._callbacks: list[Any] = []
        self.scope = self._base("new.env")(parent=rinterface.globalenv)
        for script in sorted(Path(__file__).with_name("r").glob("*.R")):
            self.source(script)

    def _base(self, name: str) -> Any:
        return self._r.baseenv[name]

    def source(self, script: Path) -> None:
        """Load one of the project's own R scripts."""
        self._base("sys.source")(str(script), envir=self.scope)

    @contextmanager
    def left_as_found(self) -> Iterator[None]:
        """Undo what calls do to the session, which a user of rpy2 shares.

        That is its global variables, random state, options, attached packages and folder.
        """
        restore = self.scope["session_restorer"]()
        try:
            yield
        finally:
            restore()

    def missing(self, packages: Sequence[str]) -> list[str]:
        return list(self.scope["missing_packages"](self._r.StrSexpVector(packages)))

    def require(self, packages: Sequence[str]) -> None:
        if missing := self.missing(packages):
            names = ", ".join(f'"{package}"' for package in missing)
            raise RUnavailableError(f"R lacks {names}. In R, run install.packages(c({names})).")

    def versions(self, packages: Sequence[str]) -> dict[str, str]:
        found = self.scope["versions"](self._r.StrSexpVector(packages))
        return dict(zip(["R", *packages], found, strict=True))

    def function(self, name: str) -> Any:
        """An R function: "package::name", or one that a sourced script defines."""
        package, _, export = name.rpartition("::")
        if not package:
            return self.scope[name]
        self.require([package])
        return self.scope["exported"](package, export)

    def prepare(
        self, function: str, arguments: Mapping[str, Any], columns: Sequence[str] = ()
    ) -> Any:
        """A call that is ready to run. R also finds the arguments in `columns` in its data."""
        return self.scope["prepare"](
            self.function(function), self.to_r(arguments), self._r.StrSexpVector(columns)
        )

    def run(self, prepared: Any, seed: int | None = None) -> Outcome:
        outcome = self.from_r(self.scope["attempt"](prepared, self.to_r(seed)))
        error = str(outcome["error"][0]).strip() if "error" in outcome else None
        return Outcome(outcome.get("value"), error, float(outcome["seconds"][0]))

    def to_r(self, value: Any) -> Any:
        r = self._r
        if value is None:
            return r.NULL
        if isinstance(value, r.Sexp):
            return value
        if isinstance(value, Formula):
            allowed = r.StrSexpVector([*FUNCTIONS, *SPLINES, *_OPERATORS.split()])
            return self.scope["safe_formula"](r.StrSexpVector([value.text]), allowed)
        if isinstance(value, RValue):
            return self.scope[value.function](
                **{n: self.to_r(v) for n, v in value.arguments.items()}
            )
        if callable(value) and not isinstance(value, pd.Series):

            def callback(x: Any) -> Any:
                return self.to_r(value(self.from_r(self._base("unname")(x))))

            # R holds only a pointer, so the Python side must outlive every call.
            self._callbacks.append((callback, wrapped := r.rternalize(callback)))
            return wrapped
        if isinstance(value, pd.DataFrame):
            value = RFrame({str(name): column for name, column in value.items()})
        if isinstance(value, RFrame):
            return self.scope["frame"](self.to_r(value.columns))
        if isinstance(value, Mapping):
            items = r.ListSexpVector([self.to_r(item) for item in value.values()])
            return self._base("names<-")(items, r.StrSexpVector(list(value)))
        return self._column(
            value if isinstance(value, Factor | Matrix) else to_value(value, "A value")
        )

    def _column(self, value: Any) -> Any:
        r = self._r
        if isinstance(value, Matrix):
            cells = self._column(value.values.ravel(order="F"))
            names = r.NULL if value.names is None else r.StrSexpVector(value.names)
            matrix = self._base("matrix")(cells, nrow=len(value))
            return self._base("colnames<-")(matrix, names)
        if not isinstance(value, Factor):
            numbers = np.ascontiguousarray(np.atleast_1d(value), dtype=float)
            return r.FloatSexpVector.from_memoryview(numbers.data)
        codes = self._column(np.where(value.codes < 0, np.nan, value.codes + 1))
        levels = r.StrSexpVector(value.levels)
        text = self._base("[")(levels, codes)
        if value.kind == "factor":
            # R would fit a zero column for a level that no row has.
            used = r.StrSexpVector(value.used().levels)
            return self._base("factor")(text, levels=used, ordered=value.ordered)
        return self._base("as.logical")(text) if value.kind == "logical" else text

    def from_r(self, value: Any) -> Any:
        r = self._r
        if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
            return None
        names = self.from_r(self._base("attr")(value, "names"))
        if value.typeof == r.RTYPES.VECSXP:
            items = [self.from_r(item) for item in value]
            if names is None:
                return items
            fields = dict(zip(names, items, strict=True))
            rows = self.from_r(self._base("attr")(value, "rows"))
            return (
                fields
                if rows is None
                else pd.DataFrame({k: np.ravel(v) for k, v in fields.items()}, rows)
            )
        if value.typeof == r.RTYPES.STRSXP:
            array = np.array(
                [None if item is r.NA_Character else item for item in value], dtype=object
            )
        else:
            numbers = self._base("as.double")(value)
            array = np.array(numbers.memoryview(), dtype=float) if len(numbers) else np.empty(0)
        shape = self._base("dim")(value)
        if shape is not r.NULL and len(shape) == 2:
            return array.reshape(tuple(shape), order="F")
        return array if names is None else pd.Series(array, names)


@cache
def session() -> Session:
    """The process's one R session. Without R or rpy2, an error says what to install."""
    if not (shutil.which("R") or os.environ.get("R_HOME")):
        raise RUnavailableError("R was not found. Install R and put it on the PATH, or set R_HOME.")
    if importlib.util.find_spec("rpy2") is None:
        raise RUnavailableError(f"Calling R needs rpy2. {_INSTALL_RPY2}")
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        from rpy2 import rinterface

        rinterface.initr()
        return Session(rinterface)
    except Exception as error:
        raise RUnavailableError(f"rpy2 cannot start this R ({error}). {_INSTALL_RPY2}") from error
    finally:
        # rpy2 adds the system's folders, where worker processes could find another libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update({} if libraries is None else {"LD_LIBRARY_PATH": libraries})


def unavailable(packages: Sequence[str] = ()) -> str | None:
    """Why R cannot run a call that needs these packages, or None if it can."""
    try:
        session().require(packages)
    except RUnavailableError as error:
        return str(error)
    return None
