"""The four algorithms of Tapia's Appendix A, and Powell's damping, on one matrix."""

from typing import Literal, TypeAlias

from ..algebra import Operator, Vector, VectorSpace
from ..evaluation import Resumable, State
from .formula import Scale
from .storage import Dense, LimitedMemory, Pair

Update: TypeAlias = Literal[
    "lagrangian", "augmented-lagrangian", "augmented-scale", "structured", "damped"
]

DAMPING = 0.2  # ε: the least share of sᵀB s that Powell's damping leaves sᵀy [(1.11)]
_LEAST_COSINE = 1e-8  # between s and y: below it, the sign of sᵀy says nothing [rounding]
_LARGEST_AUGMENTATION = 10.0  # ‖C q‖ as a multiple of ‖y‖ or ‖B s‖ [tuned]
_HUGE = 1e100  # a size of s, 1/s or y from which B overflows [rounding]


class SecantMatrix(Resumable):
    """`SecantHessian` inside a solve: in the solve's vector space, and without the checks."""

    def __init__(
        self,
        n: int,
        space: VectorSpace,
        metric: Operator | None,
        largest_initial: float,
        kind: Update,
        scale: Scale,
        memory: int | None,
        augmentation: float | None = None,
        initial: float | None = None,
    ) -> None:
        self.shape, self.kind = (n, n), kind
        self._space, self._scale, self._metric = space, scale, metric
        self._given_augmentation, self._given_initial = augmentation, initial
        self._largest_initial = largest_initial
        parts = n, scale, metric, space
        self.storage = Dense(*parts) if memory is None else LimitedMemory(*parts, memory)
        self.reset(1.0)

    def __str__(self) -> str:
        scale = self._scale.upper() if isinstance(self._scale, str) else f"Broyden({self._scale:g})"
        is_dense = isinstance(self.storage, Dense)
        return f"{self.kind} {scale}" if is_dense else f"limited-memory {self.kind} {scale}"

    @property
    def is_augmented(self) -> bool:
        return self.kind not in ("lagrangian", "damped")

    @property
    def is_definite(self) -> bool:
        """Whether B stays positive definite (Proposition 5.1), in exact arithmetic."""
        return self._scale != "psb" and self.kind != "augmented-scale"

    def reset(self, initial: float) -> None:
        """Forget all steps. `initial` is γ until the next one, unless γ was given."""
        self.storage.reset(self._given_initial or min(initial, self._largest_initial))
        self.updates, self.augmentation = 0, self._given_augmentation or 0.0

    def matvec(self, v: Vector) -> Vector:
        return self.storage.matvec(v)

    def update(self, s: Vector, y: Vector, q: Vector | None) -> str:
        """B may keep s and y."""
        space = self._space
        length, change = space.norm(s), space.norm(y)
        if not (1 / _HUGE < length < _HUGE and change < _HUGE * min(length, 1.0)):
            return "skipped"
        initial = self._initial(s, y)
        if initial and not self.updates:
            self.storage.reset(initial)
        bs, outcome, normal = self.matvec(s), "plain", None
        if self.is_augmented and q is not None:
            if self._given_augmentation is None:
                self.augmentation = self._automatic_augmentation(s, y, bs, q)
            if self.augmentation:
                outcome, normal = "augmented", self.augmentation * q
        if normal is not None and self.kind != "augmented-scale":
            y, normal = y + normal, None  # (A.6), (A.14)
        if self._scale == "psb" and self.kind != "damped":
            self._add(Pair(s, y), initial)  # Proposition 4.2
            return outcome
        added = 0.0 if normal is None else space.dot(s, normal)
        sy, sbs = space.dot(s, y) + added, space.dot(s, bs) + added
        is_positive = sy > _LEAST_COSINE * space.norm(s) * space.norm(y)
        if not is_positive and (self.kind == "lagrangian" or not sbs > max(sy, 0) / DAMPING):
            return "skipped"
        if not is_positive or (self.kind == "damped" and sy < DAMPING * sbs):
            theta = (1 - DAMPING) * sbs / (sbs - sy)  # (1.11)
            outcome, y = "damped", theta * y + (1 - theta) * bs
        self._add(Pair(s, y, normal), initial)
        return outcome

    def save(self) -> State:
        return {"updates": self.updates, "augmentation": self.augmentation, **self.storage.save()}

    def restore(self, state: State) -> None:
        self.updates, self.augmentation = state["updates"], state["augmentation"]
        self.storage.restore(state)

    def _add(self, pair: Pair, initial: float | None) -> None:
        self.storage.add(pair, initial)
        self.updates += 1

    def _initial(self, s: Vector, y: Vector) -> float | None:
        """γ from the curvature along s, or None to keep it."""
        if self._given_initial:
            return None
        space = self._space
        sy, lengths = space.dot(s, y), space.norm(s) * space.norm(y)
        if not sy > _LEAST_COSINE * lengths:
            return None
        if self._metric:
            return min(sy / space.dot(s, self._metric.matvec(s)), self._largest_initial)
        return space.dot(y, y) / sy

    def _automatic_augmentation(self, s: Vector, y: Vector, bs: Vector, q: Vector) -> float:
        """The least C that makes the curvature along s safely positive, and 0 if it is huge."""
        space = self._space
        sy, sbs, sq = space.dot(s, y), space.dot(s, bs), space.dot(s, q)
        lacking = max(abs(sy), DAMPING * abs(sbs)) - sy
        if self.kind == "augmented-scale":  # Proposition 4.4 wants B + C AᵀA well positive too
            lacking = max(lacking, space.norm(s) * space.norm(bs) - sbs)
        largest = _LARGEST_AUGMENTATION * max(space.norm(y), space.norm(bs))
        if not (sq > 0 and lacking * space.norm(q) <= largest * sq):
            return 0.0
        return lacking / sq
