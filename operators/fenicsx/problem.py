"""The `PDEProblem` that evaluates forms."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.optimize import NonlinearConstraint

from inexact_sqp import Iterate, Result
from inexact_sqp.algebra import ASSEMBLY, OperatorLike, Vector
from inexact_sqp.algebra.communicator import together
from inexact_sqp.evaluation import structure_of

from ..pde import PDEProblem
from ..petsc import load_petsc
from .assembly import Assembler, Bilinear, Functional, Linear, mean_diagonal
from .checks import check_model, side_triples
from .cost import ControlCost
from .derivatives import Differentiated, Hessian, second_derivatives
from .forms import Form, check_form, derivative, extent, mass_where_used, with_fixed_quadrature
from .solves import parallel_solves
from .unknown import Unknown

_TRACE = ASSEMBLY**2  # the share of mass that rounding gives a basis function where it vanishes


class FormProblem(PDEProblem):
    """What `pde_problem` returns. `adjoint` is a `Function` of the last result's multipliers."""

    def __init__(
        self,
        objective: Form,
        residual: Form,
        state: Any,
        control: Any,
        bcs: Sequence[Any],
        entity_maps: Sequence[Any] | None,
        keywords: dict[str, Any],
    ) -> None:
        load_petsc()
        sides = side_triples(keywords.pop("side_constraints", None))
        forms = {"objective": objective, "residual": residual}
        forms |= {name: form for name, (form, _, _) in sides.items()}
        check_model(forms, state, control, bcs, keywords)
        world = state.function_space.mesh.comm
        comm = world if world.size > 1 else None
        self._unknowns = y, u = Unknown(state, list(bcs)), Unknown(control)
        self.adjoint = fem.Function(y.space, name="adjoint")
        self._adjoint = fem.Function(y.space)
        self._assembler = assembler = Assembler(world, entity_maps)
        assembler.varying += [y.work, u.work, self._adjoint]
        forms = {name: self._own(form) for name, form in forms.items()}
        mass = self._find_controls(list(forms.values()))
        with together(comm):
            for name, unknown in ("state_bounds", y), ("control_bounds", u):
                if keywords.get(name) is not None:
                    keywords[name] = unknown.bounds(keywords[name], name)
        self.start()  # some scales are taken there
        parts = self._equation(forms["residual"]) | self._objective(forms, mass, keywords)
        for name, unknown in ("regularization", u), ("state_matrix", y):
            if isinstance(keywords.get(name), ufl.Form):
                keywords[name] = self._matrix(keywords[name], name, unknown)
        if comm and not keywords.get("state_solver"):
            parts["multigrid"] = parallel_solves(y)
        parts["side_constraints"] = [
            self._side(name, forms[name], *sides[name][1:]) for name in sides
        ]
        super().__init__(states=y.size, controls=u.size, comm=comm, **parts | keywords)
        structure_of(self).receiver = self.assign

    def start(self) -> Vector:
        """The x of the state and the control as they are now."""
        return np.concatenate([unknown.start() for unknown in self._unknowns])

    def assign(self, point: Result | Iterate) -> None:
        """Put a result, or a callback's iterate, into the state, the control and `adjoint`."""
        for unknown, values in zip(self._unknowns, self.split(point.x), strict=True):
            unknown.put(values, unknown.given)
        self._unknowns[0].put_homogeneous(point.multipliers[: self.states], self.adjoint)

    def _own(self, form: Form) -> Form:
        return with_fixed_quadrature(ufl.replace(form, {v.given: v.work for v in self._unknowns}))

    def _at(self, function: Callable[[], Any]) -> Callable[[Vector, Vector], Any]:
        def evaluate(*point: Vector) -> Any:
            for unknown, values in zip(self._unknowns, point, strict=True):
                unknown.put(values, unknown.work)
            return function()

        return evaluate

    def _find_controls(self, forms: list[Form]) -> tuple[Bilinear, int]:
        """Keep the values that an integral reaches. Returns their mass matrix and dimension."""
        u, assembler = self._unknowns[1], self._assembler
        form = mass_where_used(u.work, forms)
        mass = Bilinear(assembler, form, u, u)
        mass.update(assembler.edition())
        diagonal = mass.mat.getDiagonal()
        u.keep(diagonal.array > _TRACE * diagonal.max()[1])
        if not assembler.comm.allreduce(u.size):
            raise ValueError("control: its integrals cover no cell or facet. Check their mesh tags")
        if assembler.comm.allreduce(u.owned - u.size):
            mass.forget()
            mass.update(assembler.edition())
        dimensions = (
            i.ufl_domain().ufl_cargo().topology.dim - (i.integral_type() != "cell")
            for i in form.integrals()
        )
        return mass, max(dimensions)

    def _equation(self, form: Form) -> dict[str, Any]:
        """A pinned variable has the equation pivot·(y − its boundary value) = 0."""
        assembler, (y, u) = self._assembler, self._unknowns
        c = Linear(assembler, form, y)
        c_y, c_u = (Bilinear(assembler, derivative(form, v.work), y, v) for v in (y, u))
        for name, block in ("state", c_y), ("control", c_u):
            if not block:
                raise ValueError(f"residual: its derivative in the {name} is zero everywhere")
        if assembler.comm.allreduce(y.pinned.size):
            c_y.update(assembler.edition())
            size = mean_diagonal(c_y.mat)
            c_y.pivot = size if 0 < size < math.inf else 1.0
            c_y.forget()
        self._pivot, assembled = c_y.pivot, self._at(c)

        def residual(state: Vector, control: Vector) -> Vector:
            values: Vector = assembled(state, control)
            values[y.pinned] = c_y.pivot * (state[y.pinned] - y.work.x.array[y.kept[y.pinned]])
            return values

        def jacobian() -> tuple[OperatorLike, OperatorLike]:
            edition = assembler.edition()
            c_y.update(edition)
            c_u.update(edition)
            return c_y.operator(), c_u.operator()

        return {"residual": residual, "jacobian": self._at(jacobian)}

    def _objective(
        self, forms: dict[str, Form], mass: tuple[Bilinear, int], keywords: dict[str, Any]
    ) -> dict[str, Any]:
        assembler, unknowns, form = self._assembler, self._unknowns, forms["objective"]
        f = Differentiated(assembler, form, unknowns)
        parts = {"objective": self._at(f.value), "gradient": self._at(f.gradient)}
        blocks = second_derivatives(assembler, form, unknowns)
        if "hessian" not in keywords:
            parts["hessian"] = self._hessian(blocks, forms["residual"])
        if "regularization" not in keywords and blocks and blocks[-1].rows is unknowns[1]:
            cost = ControlCost(assembler, blocks[-1], *mass)
            if cost() is not None:
                parts["regularization"] = self._at(cost)
        return parts

    def _hessian(self, of_objective: list[Bilinear], residual: Form) -> Any:
        weighted = ufl.replace(residual, {residual.arguments()[0]: self._adjoint})
        blocks = of_objective + second_derivatives(self._assembler, weighted, self._unknowns)
        assembled = self._at(Hessian(self._assembler, blocks, self._unknowns))

        def hessian(y: Vector, u: Vector, adjoint: Vector) -> OperatorLike:
            self._unknowns[0].put_homogeneous(adjoint, self._adjoint)
            return assembled(y, u)

        return hessian

    def _matrix(self, form: Form, name: str, unknown: Unknown) -> Any:
        check_form(form, name, unknown.space, unknown.space)
        matrix = Bilinear(self._assembler, self._own(form), unknown, unknown)
        matrix.pivot = self._pivot

        def assembled() -> OperatorLike:
            matrix.update(self._assembler.edition())
            return matrix.operator()

        return self._at(assembled)

    def _side(self, name: str, form: Form, lower: float, upper: float) -> Any:
        assembler, unknowns = self._assembler, self._unknowns
        is_tagged = all(integral.subdomain_id() != "everywhere" for integral in form.integrals())
        if is_tagged and not Functional(assembler, extent(form))():
            raise ValueError(f"{name}: its integrals cover no cell or facet. Check their mesh tags")
        row = Differentiated(assembler, form, unknowns)
        curvature = Hessian(assembler, second_derivatives(assembler, form, unknowns), unknowns)
        value, gradient, hessian = self._at(row.value), self._at(row.gradient), self._at(curvature)
        return NonlinearConstraint(
            lambda x: value(*self.split(x)),
            lower,
            upper,
            jac=lambda x: np.concatenate(gradient(*self.split(x)))[np.newaxis],
            hess=lambda x, weights: hessian(*self.split(x)) * weights[0],
        )
