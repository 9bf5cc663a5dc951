"""The four robust models, each with its random effects and saeRobust's names for its parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Structure:
    """Each name comes with the parameter's position in our theta."""

    is_spatial: bool
    is_temporal: bool
    variance_names: dict[str, int]
    derivative_names: dict[str, int]
    correlation_histories: tuple[str, ...]
    matrices: tuple[str, ...]
    """Those that its variance() has beyond the plain model's."""

    @property
    def is_plain(self) -> bool:
        return not (self.is_spatial or self.is_temporal)


_PANEL_MATRICES = ("Omega1", "Omega2", "Z1", "ZVuBarZ", "ZVuZInv")

PLAIN = Structure(
    is_spatial=False,
    is_temporal=False,
    variance_names={"variance": 0},
    derivative_names={"sigma2": 0},
    correlation_histories=(),
    matrices=(),
)
SPATIAL = Structure(
    is_spatial=True,
    is_temporal=False,
    variance_names={"correlation": 1, "variance": 0},
    derivative_names={"rho": 1, "sigma2": 0},
    correlation_histories=("correlation",),
    matrices=("Omega1",),
)
TEMPORAL = Structure(
    is_spatial=False,
    is_temporal=True,
    variance_names={"correlation": 2, "variance1": 0, "varianceAR": 1},
    derivative_names={"sigma21": 0, "rho": 2, "sigma22": 1},
    correlation_histories=("correlation",),
    matrices=_PANEL_MATRICES,
)
SPATIO_TEMPORAL = Structure(
    is_spatial=True,
    is_temporal=True,
    variance_names={"SAR": 1, "AR": 3, "varianceSAR": 0, "varianceAR": 2},
    derivative_names={"rho1": 1, "rho2": 3, "sigma21": 0, "sigma22": 2},
    correlation_histories=("SAR", "AR"),
    matrices=_PANEL_MATRICES,
)
