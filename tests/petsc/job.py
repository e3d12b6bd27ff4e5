"""The PETSc cases, on the ranks of one launch: python -m tests.petsc.job FOLDER."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from inexact_sqp import InexactNewton, check_derivatives
from operators import PDEProblem, gallery
from operators.petsc import as_operator
from tests.mpi.models import C_SHARES, X_SHARES, Slices
from tests.mpi.recorder import WORLD, finish, folder, record
from tests.petsc.cases import SOLVES, convection


def mat(matrix, rows, columns):
    own = sparse.csr_array(matrix)[rows.own]
    sizes = (rows.size, matrix.shape[0]), (columns.size, matrix.shape[1])
    indices = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(sizes, csr=(*indices, own.data), comm=WORLD)


def products():
    """Pairs of what an operator gives, and what NumPy does."""
    rows, columns = Slices(WORLD, 7, C_SHARES), Slices(WORLD, 10, X_SHARES)
    rng = np.random.default_rng(0)
    wide, square = rng.normal(size=(7, 10)), rng.normal(size=(10, 10)) + 9 * np.eye(10)
    u, v = rng.normal(size=7), rng.normal(size=10)
    ksp, pc = PETSc.KSP().create(WORLD), PETSc.PC().create(WORLD)
    ksp.setOperators(mat(square, columns, columns))
    ksp.getPC().setType("jacobi")
    ksp.setTolerances(rtol=1e-14)
    ksp.setInitialGuessNonzero(True)
    pc.setOperators(ksp.getOperators()[0])
    pc.setType("jacobi")
    matrix, inverse, own = as_operator(mat(wide, rows, columns)), as_operator(ksp), columns.cut(v)
    added, overwritten = rows.cut(u).copy(), own.copy()
    matrix.apply(own, added, -2.0, True)
    inverse.apply(overwritten, overwritten, 3.0, False)
    pairs = [
        (matrix @ own, rows.cut(wide @ v)),
        (matrix.rmatvec(rows.cut(u)), columns.cut(u @ wide)),
        (added, rows.cut(u - 2 * wide @ v)),
        (overwritten, columns.cut(3 * np.linalg.solve(square, v))),
        (inverse.rmatvec(own), columns.cut(np.linalg.solve(square.T, v))),
        (as_operator(pc) @ own, columns.cut(v / square.diagonal())),
    ]
    return [[list(found), list(expected)] for found, expected in pairs]


def shares_memory():
    seen, v, out = [], np.ones(4), np.empty(4)

    class Spy:
        def mult(self, matrix, x, y):
            seen.extend([np.shares_memory(x.array_r, v), np.shares_memory(y.array_w, out)])

    shell = PETSc.Mat().createPython([(4, None), (4, None)], Spy(), comm=WORLD)
    shell.setUp()
    as_operator(shell).apply(v, out, 1.0, False)
    return seen


def solver_on(matrix):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-3)
    ksp.getPC().setType("jacobi")
    return ksp


def nonsymmetric(way, **keywords):
    """Every coupled piece is a PETSc matrix, and on three ranks one slice is empty."""
    state, cost, target = convection()
    ys = Slices(WORLD, target.size, X_SHARES)
    c_y, r, identity = mat(state, ys, ys), mat(cost, ys, ys), sparse.eye_array(ys.size)
    hessian = PETSc.Mat().createNest(
        [[mat(sparse.eye_array(target.size), ys, ys), None], [None, r]]
    )
    apply_state, apply_cost, own = as_operator(c_y), as_operator(r), ys.cut(target)
    problem = PDEProblem(
        states=ys.size,
        controls=ys.size,
        objective=lambda y, u: WORLD.allreduce((y - own) @ (y - own) + u @ (apply_cost @ u)) / 2,
        gradient=lambda y, u: (y - own, apply_cost @ u),
        residual=lambda y, u: apply_state @ y - u,
        jacobian=lambda y, u: (apply_state, -identity),
        hessian=lambda y, u, adjoint: as_operator(hessian),
        regularization=apply_cost,
        multigrid=solver_on if way == "multigrid" else None,
        state_solver=(lambda y, u: as_operator(solver_on(c_y))) if way == "solver" else None,
        comm=WORLD,
        **keywords,
    )
    return InexactNewton(tol=1e-10).solve(problem, np.zeros(2 * ys.size))


def resumed():
    problem, x0 = gallery.semilinear_dmda(15)
    InexactNewton(max_iterations=2).solve(problem, x0, checkpoint=folder() / "checkpoint")
    return InexactNewton().solve(problem, x0, checkpoint=folder() / "checkpoint")


def solved(driver, arguments, keywords):
    return driver.solve(*gallery.semilinear_dmda(*arguments, **keywords))


if __name__ == "__main__":
    record("products", products)
    record("shares memory", shares_memory)
    record("not PETSc's", as_operator, np.eye(2))
    record("no matrix", as_operator, PETSc.KSP().create(WORLD))
    record("empty matrix", as_operator, PETSc.Mat())
    record("derivatives", lambda: check_derivatives(*gallery.semilinear_dmda(6, 3)).ok)
    record("nonsymmetric, default", nonsymmetric, "default")
    is_crowded = WORLD.size > 2  # PETSc's ranks spin, which is slow on two cores
    for name in ["2D"] if is_crowded else SOLVES:
        record(name, solved, *SOLVES[name])
    if not is_crowded:
        for way in "multigrid", "solver":
            record(f"nonsymmetric, {way}", nonsymmetric, way)
        record("nonsymmetric, bounds", lambda: nonsymmetric("default", control_bounds=(None, 8)))
        record("resumed", resumed)
        record("63³", solved, InexactNewton(), (63, 3), {})
    finish()
