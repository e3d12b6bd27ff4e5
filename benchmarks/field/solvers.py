"""The solvers by name: the defaults, the peer, and the remedies."""

from benchmarks.field.answer import Answer
from benchmarks.field.lbfgs import lbfgs
from benchmarks.field.model import Model
from benchmarks.field.newton_cg import newton_cg
from benchmarks.field.remedies import REMEDIES
from inexact_sqp import InexactNewton

DEFAULTS, PEER, IPOPT = "defaults", "peer", "ipopt"
PEER_MULTIGRID = "multigrid"
PEERS = PEER, PEER_MULTIGRID
DEFAULT_TOL = InexactNewton().tol


def solve(
    solver: str, model: Model, max_time: float | None = None, tol: float = DEFAULT_TOL
) -> Answer:
    """All of a solver's work, its set-up too. Only the library heeds `max_time` and `tol`."""
    if solver == PEER:
        return lbfgs(model) if model.functions.control_bounds else newton_cg(model)
    if solver == PEER_MULTIGRID:
        return newton_cg(model, iterates=True)
    if solver == IPOPT:
        from benchmarks.field.ipopt import ipopt  # CasADi is optional

        return ipopt(model)
    problem = model.problem() if solver == DEFAULTS else REMEDIES[solver](model)
    result = InexactNewton(max_time=max_time, tol=tol).solve(problem, model.x0)
    failure = "" if result.success else result.status.name.lower().replace("_", " ")
    return Answer(result.x, result.nit, result.inner_iterations, failure, result.preconditioner)
