"""The four algorithms of Tapia's Appendix A, and Powell's damping, on one matrix."""

import math
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..checks import Vector, as_finite_vector, as_vector, check_choice, check_integer, check_number
from ..linear import Operator, OperatorLike
from ..loop import State
from ..space import VectorSpace
from .formula import Scale
from .storage import Dense, LimitedMemory, Pair

Update: TypeAlias = Literal[
    "lagrangian", "augmented-lagrangian", "augmented-scale", "structured", "damped"
]

_DAMPING = 0.2  # ε of (1.11)
_LEAST_COSINE = 1e-8  # between s and y: below it, sᵀy > 0 may be an accident of rounding
_LARGEST_AUGMENTATION = 10.0  # ‖C q‖ as a multiple of ‖y‖ or ‖B s‖


def check_update(update: Any, scale: Any, memory: Any, augmentation: Any) -> None:
    check_choice(update, "update", get_args(Update))
    if isinstance(scale, str):
        check_choice(scale, "scale", ("bfgs", "dfp", "psb"))
    elif isinstance(scale, bool) or not np.isscalar(scale) or scale != 1:
        check_number(scale, "scale", below=1, allow_zero=True)
    if memory is not None:
        check_integer(memory, "memory", least=1)
    if augmentation is not None:
        check_number(augmentation, "augmentation", allow_zero=True)
        if update in ("lagrangian", "damped"):
            raise ValueError(f"augmentation: update={update!r} has no penalty constant")


class SecantHessian(LinearOperator):  # type: ignore[misc]
    """A symmetric estimate B of the Lagrangian's Hessian, which learns from steps.

    Args:
        n: The number of variables.
        update: With y and q as in `update`, and the penalty constant C:
            "lagrangian" (A1) gives B s = y, and is skipped unless sᵀy > 0 or the scale is PSB's;
            "augmented-lagrangian" (A2) and "structured" (A4) give B s = y + C q;
            "augmented-scale" (A3) gives B s = y, and C enters the scale alone;
            "damped" moves y towards B s until sᵀy ≥ 0.2 sᵀB s (Powell).
        scale: "bfgs", "dfp", "psb", or φ in [0, 1] for (1 − φ) BFGS + φ DFP.
        memory: How many updates to keep, in O(n · memory) storage. None: all, in an n × n array.
        augmentation: C. None chooses it at each update so that sᵀ(y + C q) > 0, and damps y
            where no moderate C does.
        initial: γ of B₀ = γ · metric. None takes it from the first step, or with a limited
            memory from the last.
        metric: A symmetric positive definite operator. Default: the identity.

    Example:
        >>> from inexact_sqp import SecantHessian
        >>> hessian = SecantHessian(2, update="structured", augmentation=3.0, initial=1.0)
        >>> hessian.update([1.0, 0.0], [-1.0, 0.5], [1.0, 0.0])
        'augmented'
        >>> hessian @ [1.0, 0.0]
        array([2. , 0.5])
    """

    def __init__(
        self,
        n: int,
        *,
        update: Update = "damped",
        scale: Scale = "bfgs",
        memory: int | None = None,
        augmentation: float | None = None,
        initial: float | None = None,
        metric: OperatorLike | None = None,
    ) -> None:
        check_integer(n, "n", least=1)
        check_update(update, scale, memory, augmentation)
        if initial is not None:
            check_number(initial, "initial")
        super().__init__(np.float64, (n, n))
        metric = None if metric is None else Operator(metric, (n, n), "metric")
        self._matrix = SecantMatrix(
            n, VectorSpace(n), update, scale, memory, augmentation, initial, metric
        )

    def update(self, s: ArrayLike, y: ArrayLike, q: ArrayLike | None = None) -> str:
        """Learn from the step s; returns "plain", "augmented", "damped" or "skipped".

        Args:
            y: ∇L(x₊, λ₊) − ∇L(x, λ₊).
            q: A₊ᵀA₊ s, or for "augmented-lagrangian" A₊ᵀc₊ − Aᵀc. None without constraints.
        """
        n = self.shape[0]
        step, change = as_finite_vector(s, n, "s").copy(), as_finite_vector(y, n, "y").copy()
        return self._matrix.update(step, change, q if q is None else as_finite_vector(q, n, "q"))

    def toarray(self) -> Vector:
        return self._matrix.storage.toarray()

    def _matvec(self, v: Any) -> Vector:
        return self._matrix.matvec(as_vector(v, None, "vector"))

    def _adjoint(self) -> "SecantHessian":
        return self


class SecantMatrix:
    """`SecantHessian` inside a solve: in the solve's vector space, and without the checks."""

    def __init__(
        self,
        n: int,
        space: VectorSpace,
        kind: Update,
        scale: Scale,
        memory: int | None,
        augmentation: float | None = None,
        initial: float | None = None,
        metric: Operator | None = None,
        largest_initial: float = math.inf,
    ) -> None:
        self.shape, self.kind = (n, n), kind
        self._space, self._scale, self._metric = space, scale, metric
        self._given_augmentation, self._given_initial = augmentation, initial
        self._largest_initial = largest_initial
        self.storage: Dense | LimitedMemory = (
            Dense(n, scale, metric, space)
            if memory is None
            else LimitedMemory(n, scale, metric, space, memory)
        )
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
        if not (1e-100 < length < 1e100 and change < 1e100 * min(length, 1.0)):  # or B overflows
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
        if not is_positive and (self.kind == "lagrangian" or not sbs > max(sy, 0) / _DAMPING):
            return "skipped"
        if not is_positive or (self.kind == "damped" and sy < _DAMPING * sbs):
            theta = (1 - _DAMPING) * sbs / (sbs - sy)  # (1.11)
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
        lacking = max(abs(sy), _DAMPING * abs(sbs)) - sy
        if self.kind == "augmented-scale":  # Proposition 4.4 wants B + C AᵀA well positive too
            lacking = max(lacking, space.norm(s) * space.norm(bs) - sbs)
        largest = _LARGEST_AUGMENTATION * max(space.norm(y), space.norm(bs))
        if not (sq > 0 and lacking * space.norm(q) <= largest * sq):
            return 0.0
        return lacking / sq
