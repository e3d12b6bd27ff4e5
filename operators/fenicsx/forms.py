"""What is done to UFL forms before they are compiled."""

from collections import defaultdict
from typing import Any, TypeAlias

import ufl
from ufl.algorithms import compute_form_data, expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

Form: TypeAlias = Any  # UFL's

_RANKS = "no test or trial function", "a test function only", "a test and a trial function"


def check_form(form: Form, name: str, *spaces: Any) -> None:
    """Require a form with one argument from each of the spaces."""
    if not isinstance(form, ufl.Form):
        hint = ". Multiply it by a measure" if isinstance(form, ufl.core.expr.Expr) else ""
        raise TypeError(f"{name}: expected a UFL form, got {type(form).__name__}{hint}")
    arguments = form.arguments()
    if len(arguments) != len(spaces):
        found = _RANKS[min(len(arguments), 2)]
        raise ValueError(f"{name}: expected a form with {_RANKS[len(spaces)]}, got {found}")
    for argument, space in zip(arguments, spaces, strict=True):
        given = argument.ufl_function_space()
        if (given.ufl_domain(), given.ufl_element()) != (space.ufl_domain(), space.ufl_element()):
            raise ValueError(
                f"{name}: expected arguments in {space.ufl_element()} on the unknown's own mesh, "
                f"got one in {given.ufl_element()}"
            )


def grouped(form: Form, key: Any) -> list[Form]:
    groups = defaultdict(list)
    for integral in form.integrals():
        groups[key(integral)].append(integral)
    return [ufl.Form(integrals) for integrals in groups.values()]


def region(integral: Any) -> tuple[Any, ...]:
    tags = id(integral.subdomain_data())
    return integral.ufl_domain(), integral.integral_type(), integral.subdomain_id(), tags


def with_fixed_quadrature(form: Form) -> Form:
    """The form, with the degrees that FFCx would choose written into it.

    FFCx would choose others for its derivatives, which then belong to a slightly different form.
    """
    integrals = []
    for part in grouped(form, lambda integral: (region(integral), str(integral.metadata()))):
        metadata = part.integrals()[0].metadata()
        if "quadrature_degree" not in metadata:
            data = compute_form_data(part, do_apply_integral_scaling=True).integral_data
            degrees = [
                i.metadata()["estimated_polynomial_degree"] for d in data for i in d.integrals
            ]
            highest = max((max(d) if isinstance(d, tuple) else d for d in degrees), default=0)
            metadata = metadata | {"quadrature_degree": highest}
        integrals += [integral.reconstruct(metadata=metadata) for integral in part.integrals()]
    return ufl.Form(integrals)


def derivative(form: Form, function: Any) -> Form:
    """Without the terms that vanish, so it may be empty, and holds only what it depends on."""
    if function not in form.coefficients():
        return ufl.Form([])
    direction = ufl.Argument(function.function_space, len(form.arguments()))
    return expand_derivatives(ufl.derivative(form, function, direction))


def extent(form: Form) -> Form:
    """The integral of 1 over the form's regions."""
    one = ufl.as_ufl(1.0)
    return ufl.Form([i.reconstruct(integrand=one, metadata={}) for i in form.integrals()])


def mass_where_used(function: Any, forms: list[Form]) -> Form:
    """The mass form over the cells and facets on which the forms read the function."""
    space = function.function_space
    mesh, pair = space.ufl_domain(), (ufl.TrialFunction(space), ufl.TestFunction(space))
    terms = {}
    for integral in (i for form in forms for i in expand_derivatives(form).integrals()):
        if function not in extract_coefficients(integral):
            continue
        domain, kind, subdomain, _ = region(integral)
        density, is_sloped = ufl.inner(*pair), False
        if domain == mesh and kind == "cell" and subdomain == "everywhere":
            return ufl.Form([integral.reconstruct(integrand=density, metadata={})])
        if domain == mesh and kind != "cell":  # a gradient on a facet reads the cell behind it
            slopes = extract_type(integral, ufl.classes.Grad)
            is_sloped = any(function in extract_coefficients(slope) for slope in slopes)
        if is_sloped:
            density += ufl.CellDiameter(mesh) ** 2 * ufl.inner(*map(ufl.grad, pair))
        if kind == "interior_facet":
            density = ufl.avg(density)
        terms[region(integral), is_sloped] = integral.reconstruct(integrand=density, metadata={})
    return ufl.Form(list(terms.values()))
