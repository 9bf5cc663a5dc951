"""R's outputs, stored so that cases can be replayed without R."""

import hashlib
import json
from dataclasses import dataclass, is_dataclass
from pathlib import Path

import numpy as np

from pysae import Survey
from pysae.parity.quantities import Quantities, flatten, from_json, json_text
from pysae.views.files import replacing
from validation.case import Arguments, Case

R_REFERENCE = Path(__file__).resolve().parent.parent / "r_reference"
RECORDED = R_REFERENCE / "recorded"


@dataclass(frozen=True)
class Reference:
    """R's side of a case."""

    quantities: Quantities
    error: str | None
    versions: dict[str, str]
    unstable: bool = False
    """Whether R misses this result when the data change in their last two bits. It is asked only
    of the cases that are pinned as having no stable answer."""


class StaleRecording(Exception):
    """A recording is missing, or was made from other inputs."""


def _contents(value: object) -> object:
    """What an argument holds. A `Survey`'s printed account would leave out its records."""
    if isinstance(value, Survey):
        return {"records": value.data, "sizes": value._sizes, **value._given}
    return vars(value) if is_dataclass(value) else value


def fingerprint(case: Case, arguments: Arguments) -> str:
    data = {name: _contents(value) for name, value in arguments.items() if not callable(value)}
    leaves = {
        name: (values if values.dtype == object else values.astype(np.float32)).tolist()
        for name, values in flatten(data).items()
    }
    text = json.dumps([case.function, case.seed, leaves], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def record(case: Case, arguments: Arguments, reference: Reference) -> None:
    path = RECORDED / f"{case.name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    head: dict[str, object] = {
        "versions": reference.versions,
        "inputs": fingerprint(case, arguments),
        "error": reference.error,
    }
    if reference.unstable:
        head["unstable"] = True
    with replacing(path) as draft:
        draft.write_text(json_text(head, reference.quantities), encoding="utf-8")


def replay(case: Case, arguments: Arguments) -> Reference:
    path = RECORDED / f"{case.name}.json"
    remedy = f"Record it from R with: python -m validation --record {case.name}"
    if not path.is_file():
        raise StaleRecording(f"{case.name} has no recording. {remedy}")
    stored = json.loads(path.read_text(encoding="utf-8"))
    if stored["inputs"] != fingerprint(case, arguments):
        raise StaleRecording(f"The inputs of {case.name} changed since it was recorded. {remedy}")
    quantities, unstable = from_json(stored["quantities"]), stored.get("unstable", False)
    return Reference(quantities, stored["error"], stored["versions"], unstable)
