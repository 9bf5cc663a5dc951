"""R's random stream: runif, rnorm and sample, one after another from one seed."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import RStream
from pysae.parity.calls import RCall
from validation.case import Arguments, Case


def _draws(arguments: Arguments) -> dict[str, Array]:
    stream, count = RStream(arguments["seed"]), arguments["count"]
    return {
        "runif": stream.uniform(count),
        "rnorm": stream.normal(np.arange(count) % 3.0, 1),
        "sample": np.concatenate(
            [stream.indices(size, (count,)) + 1 for size in arguments["sizes"]]
        ),
        "after": stream.standard_normal((2,)),
    }


def cases(sweep: float) -> Iterator[Case]:
    sizes = [1, 2, 43, 256, 32768, 65537, 3_000_000]
    for seed, count in [(1, 30), (0, 30), (-7, 30), (2**31 - 1, 30), (123, 100_000)]:
        yield Case(
            f"streams/seed_{seed}",
            "set_seed",
            partial(dict, seed=seed, count=count, sizes=sizes),
            {"rnorm": 1e-12, "after": 1e-12, "*": 0.0},
            packages=(),
            recorded=count < 1000,
            in_python=_draws,
            in_r=partial(RCall, "stream_draws"),
        )
