"""The named cases: a model, its sizes, the counts that are wanted, and its plausible remedies."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from benchmarks.field.model import Model


@dataclass(frozen=True)
class Case:
    """`size` is that of the table, `small` that of the tests, and `large` that of `--large`.

    Attributes:
        module: The model's file in `models`, whose `build` takes `options`.
        wanted: The most outer and inner iterations that the defaults should take at `size`.
        remedies: Keys of `REMEDIES`.
        suits_multigrid: Whether the peer also runs on multigrid, and the faster run counts.
    """

    module: str
    size: int
    small: int
    options: Mapping[str, object] = field(default_factory=dict)
    wanted: tuple[int, int] | None = None
    remedies: tuple[str, ...] = ()
    large: int | None = None
    suits_multigrid: bool = False

    def build(self, size: int | None = None) -> Model:
        module = importlib.import_module(f"benchmarks.field.models.{self.module}")
        model: Model = module.build(self.size if size is None else size, **self.options)
        return model


_FLOW = "presb-lu", "lu"
_DIFFUSION = "distributed", "presb-lu", "general"

STANDARD = {
    "stokes": Case("stokes", 96, 12, {}, (6, 60), _FLOW),
    "navier-stokes": Case("stokes", 64, 12, {"reynolds": 100, "alpha": 1e-2}, (8, 100), _FLOW),
    "elasticity": Case(
        "elasticity", 112, 12, {}, (6, 100), ("presb-lu", "lu", "rigid", "rigid-distributed")
    ),
    "elasticity-boundary": Case(
        "elasticity", 112, 16, {"boundary": True}, (6, 100), ("lu", "rigid")
    ),
    "elasticity-3d": Case(
        "elasticity", 20, 5, {"dim": 3}, (6, 120), ("rigid", "rigid-distributed"), large=44
    ),
    "helmholtz": Case("helmholtz", 48, 20, {}, (10, 400), ("lu",)),
    "helmholtz-source": Case("helmholtz", 96, 24, {"source": True}, (6, 400), ("lu",)),
    "anisotropic": Case("poisson", 224, 32, {"kind": "anisotropic"}, (6, 60), _DIFFUSION[:2]),
    "p2": Case("poisson", 112, 16, {"kind": "p2"}, (6, 60), _DIFFUSION),
    "contrast": Case("poisson", 224, 32, {"kind": "contrast"}, (6, 70), _DIFFUSION),
    "identity-rows": Case("poisson", 224, 32, {"kind": "identity_rows"}, (6, 60), _DIFFUSION),
}
OTHER_KINDS = {
    "stokes-3d": Case("stokes", 12, 4, {"dim": 3}, large=23),
    "darcy": Case("darcy", 120, 16),
    "wave": Case("wave", 32, 10),
    "reaction": Case("reaction", 32, 10),
    "plate": Case("plate", 144, 16),
}
PLAIN_DIFFUSION = {
    "p1": Case("poisson", 224, 32, {"kind": "p1"}),
    "neumann": Case("poisson", 224, 32, {"kind": "neumann"}),
}
NOT_CONVEX = {
    "subsurface": Case("subsurface", 32, 8, {}, (18, 400)),
    "subsurface-fine": Case("subsurface", 64, 12, {}, (18, 400)),
    "subsurface-h1": Case("subsurface", 32, 8, {"prior": "h1"}, (25, 1000)),
    "total-variation": Case("total_variation", 64, 12, {}, (50, 2000)),
    "total-variation-varying": Case("total_variation", 64, 12, {"varies": True}, (50, 2000)),
    "topology-side": Case("topology", 16, 6, {"is_side": True}, (150, 6000)),
    "cantilever": Case("topology", 48, 8, {"is_side": True, "is_elastic": True}, (200, 10000)),
    "topology": Case("topology", 16, 6, {}, (150, 6000)),
    "topology-fine": Case("topology", 48, 8, {}, (200, 10000)),
}
DESIGN = NOT_CONVEX | {"integral-limit": Case("semilinear", 255, 15, {}, (12, 45))}
INVERSE = {
    "subsurface-96": Case("subsurface", 96, 12),
    "helmholtz-64": Case("helmholtz", 64, 20),
    "tomography": Case("tomography", 24, 5, suits_multigrid=True),
}
DEFAULT = STANDARD | OTHER_KINDS
CASES = DEFAULT | PLAIN_DIFFUSION | DESIGN | INVERSE
