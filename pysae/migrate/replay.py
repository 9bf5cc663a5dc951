"""Running each recorded call as Python, from R's random state, and giving it a verdict.

What runs is the very source that goes into the migrated script.
"""

import ast
import contextlib
import inspect
import io
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysae.engine.numerics.streams import RStream, is_r_state, seed_of
from pysae.errors import InputError, PysaeWarning
from pysae.inputs import seeds
from pysae.migrate import defects, expectations, svyby, translation
from pysae.migrate.checking import (
    KNOWN,
    MATCH,
    MISMATCH,
    R_FAILED,
    VERDICTS,
    WORK,
    Expected,
    judge,
    pinning,
)
from pysae.migrate.recording import Call, Earlier, Recording
from pysae.migrate.source import Untranslatable, assignment
from pysae.migrate.translation import PythonCall
from pysae.migrate.variables import Variables
from pysae.parity.quantities import flatten

__all__ = ["KNOWN", "MATCH", "MISMATCH", "R_FAILED", "VERDICTS", "WORK", "Replayed", "replay"]

_DEFAULT_GENERATOR = ["Mersenne-Twister", "Inversion", "Rejection"]
_DEFAULT_CONTRASTS = ["contr.treatment", "contr.poly"]


@dataclass(frozen=True)
class Statement:
    """The Python for one call of R's.

    Attributes:
        target: The variable that it assigns, which no other statement does.
        code: Its source, after a call of `set_seed` if it needs one.
        imports: The import lines that it needs.
        inputs: The data that it reads, by variable.
        needs: The targets of the statements whose result or random stream it goes on with.
    """

    target: str
    code: str
    imports: tuple[str, ...]
    inputs: dict[str, Any]
    needs: tuple[str, ...]


@dataclass(frozen=True)
class Replayed:
    """A call and its verdict.

    Attributes:
        statement: None if R failed or the call cannot be translated.
        reason: Why it is no match.
        defects: The names of R's defects that account for a known difference.
        gap: The worst relative gap.
        warnings: pysae's.
        seconds: pysae's time. R's is the call's.
        expected: R's numbers, for `check_against_r`.
        has_result: Whether the statement ran without an error.
    """

    call: Call
    statement: Statement | None
    verdict: str
    reason: str = ""
    defects: tuple[str, ...] = ()
    gap: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    seconds: float | None = None
    expected: dict[str, Any] | None = None
    has_result: bool = False


def replay(recording: Recording) -> list[Replayed]:
    """Each call's Python and its verdict, in the order of the script."""
    script = _Script(recording)
    with seeds.own_seed():
        return [script.add(call) for call in recording.calls]


class _Script:
    """The migrated script so far, and the values of its variables."""

    def __init__(self, recording: Recording) -> None:
        self.calls = recording.calls
        self.variables = Variables(recording)
        self.namespace: dict[str, Any] = {}
        self.results: dict[int, str] = {}
        self.passed_on: dict[int, Expected] = {}
        """By call: its tolerances, and the defects that reach whatever is made from its result."""
        self.last_to_draw = ""

    def add(self, call: Call) -> Replayed:
        if call.error is not None:
            return Replayed(call, None, R_FAILED, call.error)
        try:
            python = self._translated(call)
            statement = self._statement(call, python)
        except (Untranslatable, InputError) as error:
            return Replayed(call, None, WORK, str(error))
        ran = self._run(call, statement)
        if ran.reason:
            return ran
        self.results[call.id] = statement.target
        ran = replace(ran, has_result=True)
        if _uses_global_stream(call) and call.seed is None:
            why = "R drew random numbers with no seed. Add set.seed() to the script to compare."
            return replace(ran, verdict=WORK, reason=why)
        try:
            return self._judged(ran, python, self.namespace[statement.target])
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            return replace(ran, verdict=WORK, reason=f"R's result cannot be compared: {error!r}.")

    def _translated(self, call: Call) -> PythonCall:
        if call.package == "survey":
            return svyby.translate(call, self.variables)
        if list(call.options.get("contrasts", _DEFAULT_CONTRASTS)) != _DEFAULT_CONTRASTS:
            raise Untranslatable("pysae has only R's default contrasts, and the script set others.")
        python = translation.translate(call, self.variables, self.results)
        if _draws(call) and call.rng_kind != _DEFAULT_GENERATOR:
            raise Untranslatable(
                f"pysae draws only as R's default RNGkind does, and this call had {call.rng_kind}."
            )
        if call.function == "ebp" and call.arguments.get("cpus", 1) > 1:
            raise Untranslatable("With several cpus emdi draws by another RNGkind. Use cpus = 1.")
        return python

    def _statement(self, call: Call, python: PythonCall) -> Statement:
        target = self.variables.new(call.target or f"{call.function}_result")
        lines, needs = [], []
        if _uses_global_stream(call) and call.seed is not None:
            state = np.array(call.seed, dtype=np.int64)
            if not is_r_state(state):
                raise Untranslatable("R's random state is not one of its default RNGkind.")
            seed = seed_of(state)
            if seed is not None and not self._may_be_continued(call):
                python.arguments["rng"] = str(seed)
            elif seed is None and self._stream_is_at(state):
                needs.append(self.last_to_draw)
            else:
                start = self.variables.holding(state, "random_seed") if seed is None else seed
                lines.append(f"set_seed({start})")
                python.imports.append("from pysae import set_seed")
            if "rng" not in python.arguments:
                self.last_to_draw = target
        code = "\n".join([*lines, assignment(target, python.function, python.written())])
        try:
            read = [node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
        except SyntaxError:
            raise Untranslatable("An argument's name is not valid in Python.") from None
        needs += [name for name in self.results.values() if name in read and name not in needs]
        imports = tuple(dict.fromkeys(python.imports))
        return Statement(target, code, imports, self.variables.among(read), tuple(needs))

    def _may_be_continued(self, call: Call) -> bool:
        """Whether the next call that draws has no set.seed() of its own."""
        later = (one for one in self.calls if one.id > call.id and _uses_global_stream(one))
        state = np.array(next((one.seed for one in later), None) or [])
        return is_r_state(state) and seed_of(state) is None

    def _stream_is_at(self, state: np.ndarray) -> bool:
        stream = seeds.stream(None)
        has_run = self.last_to_draw in self.results.values()
        return has_run and isinstance(stream, RStream) and np.array_equal(stream.state(), state)

    def _run(self, call: Call, statement: Statement) -> Replayed:
        """A mismatch until it is judged. It has a reason if pysae gave no result."""
        self.namespace |= statement.inputs
        exec("\n".join(statement.imports), self.namespace)
        reason, start = "", time.perf_counter()
        with (
            warnings.catch_warnings(record=True) as caught,
            contextlib.redirect_stdout(io.StringIO()),
        ):
            warnings.simplefilter("always")
            try:
                exec(statement.code, self.namespace)
            except Exception as error:  # One call's failure must not cost the others' verdicts.
                reason = f"pysae stopped with {type(error).__name__}: {error}"
        seconds = time.perf_counter() - start
        said = [str(one.message) for one in caught if issubclass(one.category, PysaeWarning)]
        said = list(dict.fromkeys(said))
        return Replayed(call, statement, MISMATCH, reason, warnings=tuple(said), seconds=seconds)

    def _judged(self, ran: Replayed, python: PythonCall, result: Any) -> Replayed:
        expected = self._expected(ran.call, python, result)
        found = judge(result, expected)
        moved = {name: expected.defects.get(name, ("*",)) for name in found.defects}
        self.passed_on[ran.call.id] = replace(expected, defects=moved)
        if found.verdict == KNOWN:
            expected = pinning(expected, result, found)
        notes = [note for note in found.notes if not note.startswith("pysae warned")]
        notes += [defects.DESCRIPTIONS[name] for name in found.defects]
        return replace(
            ran,
            verdict=found.verdict,
            reason=found.reason,
            defects=found.defects,
            gap=max((gap.gap for gap in found.gaps), default=None),
            notes=(*notes, *ran.call.notes),
            expected=expected.to_json() if found.gaps else None,
        )

    def _expected(self, call: Call, python: PythonCall, result: Any) -> Expected:
        if call.package == "survey":
            return svyby.expected(call)
        theirs = expectations.r_numbers(call, python.renames_terms)
        earlier = [one.id for one in call.arguments.values() if isinstance(one, Earlier)]
        parents = [self.passed_on[one] for one in earlier if one in self.passed_on]
        moved = {
            # What is made from a result has its estimates' table at the top.
            name: [*patterns, *(pattern.removeprefix("ind.") for pattern in patterns)]
            for parent in parents
            for name, patterns in parent.defects.items()
        }
        if call.package == "emdi":
            theirs = expectations.in_order_of(flatten(result), theirs)
            arguments = {name: eval(one, self.namespace) for name, one in python.arguments.items()}
            touching = defects.touching(call.function, arguments, result, theirs)
            moved |= {name: list(patterns) for name, patterns in touching.items()}
        limits = expectations.limits(call, parents[0].tolerances if parents else {})
        return Expected(theirs, limits, moved)


def _draws(call: Call) -> bool:
    """Whether the result depends on random numbers."""
    given = call.arguments
    if call.package == "survey":
        return False
    if call.function in ("eblupFH", "mseFH"):
        return bool(given.get("B"))
    if call.function == "mse":
        return "boot" in np.ravel(given.get("type", "pseudo")).tolist()
    if call.function == "fh":
        is_bootstrap = given.get("MSE") and "boot" in str(given.get("mse_type"))
        return bool(is_bootstrap or np.ravel(given.get("B", 0))[1:].any())
    if (call.package, call.function) == ("emdi", "direct"):
        return bool(given.get("var"))
    try:
        return "rng" in inspect.signature(translation.counterpart(call)).parameters
    except Untranslatable:
        return False


def _uses_global_stream(call: Call) -> bool:
    """emdi's functions set a seed of their own, unless they are given NULL."""
    has_own_seed = call.package == "emdi" and call.arguments.get("seed", 123) is not None
    return _draws(call) and not has_own_seed
