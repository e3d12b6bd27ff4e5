"""Every case that three ranks survive, in one launch: python -m tests.mpi.job FOLDER."""

import numpy as np

from inexact_sqp import InexactNewton
from inexact_sqp.algebra import VectorSpace, one_norm
from inexact_sqp.algebra.communicator import space_on
from inexact_sqp.algebra.distributed import Ranks
from tests.mpi.faults import FAULTS
from tests.mpi.models import X_SHARES, Slices, chain, cut_operator, sliced
from tests.mpi.recorder import WORLD, finish, record
from tests.mpi.solves import ALSO_ON_TWO, SOLVES


def algebra():
    """Pairs of what the distributed space says, and what NumPy or the serial space does."""
    slices, space, serial = Slices(WORLD, 60, X_SHARES), space_on(WORLD, 60), VectorSpace(60)
    matrix = np.random.default_rng(0).normal(size=(60, 60))
    x, y, spoilt = matrix[0], matrix[1], np.append(matrix[0, 1:], np.nan)
    own, other, operator = slices.cut(x), slices.cut(y), cut_operator(matrix, slices, slices)
    pairs = [
        (space.batch([(own, other)], [own]), [x @ y, np.linalg.norm(x)]),
        ([space.norm(own * unit) / unit for unit in (1e-200, 1e200)], [np.linalg.norm(x)] * 2),
        ([space.max_norm(own), space.least(own), space.sum(own)], [abs(x).max(), x.min(), x.sum()]),
        ([f(slices.cut(spoilt)) for f in (space.norm, space.max_norm, space.least)], [np.nan] * 3),
        (slices.whole(space.peak(np.ones(own.size))), np.eye(60)[0]),
        (slices.whole(space.probes(2, own.size)[1]), serial.probe(120)[60:]),
        (slices.whole(space.coordinates(own.size)[40]), np.eye(60)[40]),
        (
            [one_norm(operator.matvec, operator.rmatvec, own.size, space)],
            [one_norm(matrix.dot, matrix.T.dot, 60, serial)],
        ),
    ]
    return [[list(found), list(expected)] for found, expected in pairs]


def reductions(krylov):
    """Those from one product with W to the next, where the SMART tests run at each iteration."""
    problem, x0 = sliced(*chain(150), WORLD)
    hessian, marks = problem.hessian, []

    def marking(*arguments):
        operator = hessian(*arguments)
        matvec = operator.matvec
        operator.matvec = lambda v: marks.append(Ranks.of(WORLD).reductions) or matvec(v)
        return operator

    problem.hessian = marking
    driver = InexactNewton.paper(
        krylov=krylov, forcing=1e-9, constraint_forcing=1e-9, max_iterations=1
    )
    inner = driver.solve(problem, x0 + np.linspace(0, 1, x0.size)).inner_iterations
    return np.diff(marks[-inner - 1 : -1]).tolist()


if __name__ == "__main__":
    for comm in WORLD.Split(WORLD.rank // 2), WORLD:  # two ranks beside one, and then three
        for name in ALSO_ON_TWO if comm.size == 2 else SOLVES:
            driver, _, model = SOLVES[name]
            record(f"{name} on {comm.size}", lambda d, m, c: d.solve(*m(c)), driver, model, comm)
    record("algebra", algebra)
    for krylov in "gmres", "minres":
        record(f"reductions of {krylov}", reductions, krylov)
    for name, fault in FAULTS.items():
        record(name, fault)
    finish()
