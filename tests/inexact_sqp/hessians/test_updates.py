"""The update formulas against textbook ones, and the propositions of Tapia (1988)."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import BFGS
from scipy.sparse.linalg import LinearOperator

from inexact_sqp import SecantHessian

N, M = 7, 3
UPDATES = ["lagrangian", "augmented-lagrangian", "augmented-scale", "structured", "damped"]
CONVEX_CLASS = ["bfgs", "dfp", 0.3]
SCALES = [*CONVEX_CLASS, "psb"]


class Case:
    """An indefinite W that is positive definite on the null space of A, and a B₀ ≻ 0."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.a = self.rng.normal(size=(M, N))
        self.z = null_space(self.a)
        self.convex, self.b = self.definite(), self.definite()
        self.w = self.convex - self.a.T @ self.a
        self.s = self.a.T @ self.rng.normal(size=M) + self.z @ self.rng.normal(size=N - M)
        self.y, self.q = self.w @ self.s, self.a.T @ self.a @ self.s
        assert self.s @ self.y < 0

    def definite(self):
        root = self.rng.normal(size=(N, N))
        return root @ root.T / N + 0.2 * np.eye(N)

    def updated(self, y=None, q=None, b=None, s=None, **options):
        hessian = SecantHessian(N, initial=1.0, metric=self.b if b is None else b, **options)
        self.outcome = hessian.update(self.s if s is None else s, self.y if y is None else y, q)
        return hessian.toarray()


@pytest.fixture(params=range(3))
def case(request):
    return Case(request.param)


def close(a, b, tolerance=1e-11):
    return np.abs(a - b).max() <= tolerance * np.abs(b).max()


def least_eigenvalue(matrix):
    return np.linalg.eigvalsh(matrix)[0]


def test_scales_give_the_textbook_updates(case):
    b, s, y = case.b, case.s, case.convex @ case.s
    bfgs = b - np.outer(b @ s, b @ s) / (s @ b @ s) + np.outer(y, y) / (s @ y)
    left = np.eye(N) - np.outer(y, s) / (s @ y)
    dfp = left @ b @ left.T + np.outer(y, y) / (s @ y)
    r = y - b @ s
    psb = b + (np.outer(r, s) + np.outer(s, r)) / (s @ s) - r @ s * np.outer(s, s) / (s @ s) ** 2
    expected = {"bfgs": bfgs, 0: bfgs, "dfp": dfp, 1: dfp, "psb": psb, 0.3: 0.7 * bfgs + 0.3 * dfp}
    for scale, matrix in expected.items():
        assert close(case.updated(y, update="lagrangian", scale=scale), matrix)


def test_damped_bfgs_is_scipys(case):
    theirs, ours = BFGS("damp_update", init_scale=2.0), SecantHessian(N, initial=2.0)
    theirs.initialize(N, "hess")
    outcomes = set()
    for s in case.rng.normal(size=(6, N)):
        theirs.update(s, case.w @ s)
        outcomes.add(ours.update(s, case.w @ s))
    assert "damped" in outcomes and close(ours.toarray(), theirs.get_matrix(), 1e-9)


@pytest.mark.parametrize("memory", [None, 2])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("update", UPDATES)
def test_secant_equation(case, update, scale, memory):
    """(A.4), (A.8), (A.15) and Proposition 4.1, and (1.11) for Powell's."""
    s, y, bs, options = case.s, case.y, case.b @ case.s, {"augmentation": 2.0}
    expected = y if update == "augmented-scale" else y + 2 * case.q
    if update == "lagrangian":
        y = expected = case.convex @ s
    if update == "damped":
        theta = 0.8 * (s @ bs) / (s @ bs - s @ y)
        expected = theta * y + (1 - theta) * bs
    if update in ("lagrangian", "damped"):
        options = {}
    matrix = case.updated(y, case.q, update=update, scale=scale, memory=memory, **options)
    assert close(matrix @ s, expected) and close(matrix, matrix.T)


def test_lagrangian_update_skips_negative_curvature_unless_psb(case):
    assert close(case.updated(update="lagrangian"), case.b) and case.outcome == "skipped"
    assert close(case.updated(update="lagrangian", scale="psb") @ case.s, case.y)


@pytest.mark.parametrize("scale", SCALES)
def test_proposition_4_1_structure_leaves_a_lagrangian_update(case, scale):
    penalty = 2 * case.a.T @ case.a
    of_structured = case.updated(
        case.y + penalty @ case.s, b=case.b + penalty, update="lagrangian", scale=scale
    )
    ours = case.updated(q=case.q, update="augmented-scale", scale=scale, augmentation=2.0)
    assert close(ours, of_structured - penalty)


def test_proposition_4_2_psb_ignores_the_penalty(case):
    plain = case.updated(update="lagrangian", scale="psb")
    for c in (0.5, 1e9):
        options = {"update": "augmented-scale", "scale": "psb", "augmentation": c}
        assert close(case.updated(q=case.q, **options), plain)


@pytest.mark.parametrize("scale", CONVEX_CLASS)
def test_proposition_4_3_a_tangential_step_ignores_the_penalty(case, scale):
    s = case.z @ case.rng.normal(size=N - M)
    pair = {"s": s, "y": case.w @ s, "q": case.a.T @ case.a @ s, "scale": scale}
    ours = case.updated(update="augmented-scale", augmentation=100.0, **pair)
    assert close(ours, case.updated(update="lagrangian", **pair))


@pytest.mark.parametrize("scale", CONVEX_CLASS)
def test_proposition_4_4_definiteness_is_kept_on_the_null_space(case, scale):
    b = case.b - 3 * case.a.T @ case.a
    for c in (4.0, 1e3):
        options = {"update": "augmented-scale", "scale": scale, "augmentation": c}
        matrix = case.updated(q=case.q, b=b, **options)
        assert least_eigenvalue(matrix) < 0 < least_eigenvalue(case.z.T @ matrix @ case.z)


@pytest.mark.parametrize("scale", CONVEX_CLASS)
@pytest.mark.parametrize("update", ["structured", "augmented-lagrangian"])
def test_proposition_5_1_the_automatic_penalty_keeps_definiteness(case, update, scale):
    matrix = case.updated(q=case.q, update=update, scale=scale)
    assert case.outcome == "augmented" and least_eigenvalue(matrix) > 0
    added = matrix @ case.s - case.y  # C q, with sᵀ(y + C q) > 0
    assert close(added, (added @ case.s) / (case.q @ case.s) * case.q)


@pytest.mark.parametrize("scale", CONVEX_CLASS)
def test_propositions_6_1_and_6_3_a_huge_penalty_gives_the_limit_update(case, scale):
    s, v, r = case.s, case.q, case.y - case.b @ case.s
    limit = case.b + (np.outer(r, v) + np.outer(v, r) - r @ s / (v @ s) * np.outer(v, v)) / (v @ s)
    for c in (1e14, 1e100):
        matrix = case.updated(q=case.q, update="augmented-scale", scale=scale, augmentation=c)
        assert close(matrix, limit) and close(matrix @ s, case.y)
        assert close(case.z.T @ matrix @ case.z, case.z.T @ case.b @ case.z)  # (6.6)
    structured = case.updated(q=case.q, update="structured", scale=scale, augmentation=1e14)
    assert np.abs(structured).max() > 1e13  # which has no limit


@pytest.mark.parametrize("update", ["structured", "augmented-scale"])
def test_damping_steps_in_where_no_penalty_can_help(case, update):
    s = case.z[:, 0]
    matrix = case.updated(s=s, y=-s, q=case.a.T @ (case.a @ s), update=update)
    assert case.outcome == "damped" and least_eigenvalue(matrix) > 0


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("update", UPDATES)
def test_dense_and_limited_memory_forms_agree(case, update, scale):
    dense, limited = (
        SecantHessian(N, update=update, scale=scale, memory=memory, initial=1.5, metric=case.b)
        for memory in (None, 6)
    )
    for s in case.rng.normal(size=(6, N)):
        pair = s, case.w @ s, case.a.T @ case.a @ s
        assert dense.update(*pair) == limited.update(*pair)
        assert close(limited @ np.eye(N), dense.toarray(), 1e-9)


@pytest.mark.parametrize("scale", SCALES)
def test_limited_memory_is_the_dense_form_of_the_last_pairs(case, scale):
    options = {"update": "lagrangian", "scale": scale, "initial": 1.0}
    dense, limited = SecantHessian(N, **options), SecantHessian(N, memory=3, **options)
    for index, s in enumerate(case.rng.normal(size=(8, N))):
        for hessian in (limited, dense) if index >= 5 else (limited,):
            hessian.update(s, case.convex @ s)
    assert close(limited.toarray(), dense.toarray())


def test_limited_memory_is_an_operator_of_linear_storage():
    n, memory, rng = 20_000, 4, np.random.default_rng(0)
    tracemalloc.start()
    hessian = SecantHessian(n, memory=memory, update="lagrangian")
    for _ in range(4 * memory):
        s = rng.normal(size=n)
        y = np.linspace(1, 3, n) * s
        hessian.update(s, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(hessian, LinearOperator) and close(hessian.T @ s, y)
    assert peak < (4 * memory + 14) * 8 * n


@pytest.mark.parametrize(
    "options",
    [
        {"update": "sr1"},
        {"scale": 1.5},
        {"scale": True},
        {"scale": "BFGS"},
        {"memory": 0},
        {"augmentation": -1.0, "update": "structured"},
        {"augmentation": 1.0, "update": "damped"},
        {"initial": 0},
        {"metric": np.eye(2)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))}:"):
        SecantHessian(3, **options)


def test_bad_pairs():
    hessian = SecantHessian(2)
    assert hessian.update([0, 0], [1, 1]) == "skipped"
    with pytest.raises(ValueError, match="y: expected finite"):
        hessian.update([1, 0], [np.nan, 1])
    with pytest.raises(ValueError, match="memory: expected a number"):
        SecantHessian(6000)
    assert (hessian.toarray() == np.eye(2)).all()
