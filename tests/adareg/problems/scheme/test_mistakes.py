"""A mistake in a scheme or in its case is told with the file and the line."""

from helpers import case, solve, solve_short, write_yaml
import pytest

from adareg import InputError
from adareg.cli.check import check_file

SCHEME = """import adareg, basix.ufl, ufl
from ufl import dot, grad, jump
def own(p):
    u, z, phi, psi = p.unknowns()
    F = (dot(grad(u), grad(phi)) - z * phi + dot(grad(z), grad(psi)) + (u - 1) * psi) * p.dx
    parts = dict(residual=F, control=z, cost=u**2 * p.dx)
    {}
    return adareg.Scheme(**parts)
"""
MISTAKES = {
    "parts['residual'] = u * z * p.dx": "8: residual: must be linear in the test functions",
    "parts['residual'] += ufl.TrialFunction(u.function_space) * phi * p.dx": "8: .*no others",
    "parts['residual'] += u * p.dx": "8: residual: each of its terms must be linear",
    "parts['residual'] += phi**2 * p.dx": "8: residual: each of its terms must be linear",
    "parts['residual'] += u * phi * psi * p.dx": "8: residual: each of its terms must be linear",
    "parts['residual'] = (u - z) * phi * p.dx": "8: .*test function of the adjoint",
    "parts['residual'] = u * (phi + psi) * p.dx": "8: residual: does not depend on the adjoint",
    "parts['residual'] += p.alpha_h * jump(u) * jump(phi) * p.dS": "8: .*use jump, avg",
    "parts['cost'] = u**2": "8: cost: must be a form.*Multiply it by p.dx",
    "parts['cost'] = u * ufl.dx(1)": "8: cost: .*Use p.dx",
    "parts['eta_h'] = u * phi * p.dx": "8: eta_h: must be a number",
    "parts['eta_h'] = -u**2 * p.dx": "8: eta_h: is -.* on a cell, but stands for a square",
    "parts['error'] = -u**2 * p.dx": "8: error: is -",
    "parts['control'] = z * p.dx": "8: control: must be an expression",
    "parts['boundary_value'] = grad(p.x[0])": r"8: boundary_value: has the shape \(1,\)",
    "parts['boundary_value'] = u": "8: boundary_value: must not depend on the unknowns",
    "del parts['cost']": "8: TypeError: .*'cost'",
    "p.options['kapa']": "7: .*no `kapa` under adapt.options. Did you mean `kappa`",
    "p.ds('outlet')": "7: .*the mesh has no facet tag `outlet`",
    "p.d": "7: .*the case has none",
    "p.unknowns()": "7: .*called twice",
    "p.fields = []; p.unknowns(basix.ufl.element('DG', 'interval', 1))": "7: .*only continuous",
    "return F": "3: it returned Form",
}
CASE = {"scheme": "own.py:own", "domain": {"shape": "interval", "cells": 4}, "alpha": 1}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line="": (tmp_path / "own.py").write_text(SCHEME.format(line))


@pytest.mark.parametrize("line", MISTAKES)
def test_check_finds_it(line, write, tmp_path):
    write(line)
    path = write_yaml(tmp_path / "c.yaml", CASE | {"adapt": {"options": {"kappa": 1}}})
    with pytest.raises(InputError, match=f"(?i)own.py:{MISTAKES[line]}"):
        check_file(path, None, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"adapt": {"strategy": "paper"}}, "own.py:8: eta_alpha: is missing"),
        ({"adapt": {"refine": "adaptive"}}, "own.py:8: eta_h: is missing"),
        ({"adapt": {"tol_h": 1e-3}}, "own.py:8: eta_h: is missing"),
        ({"adapt": {"rtol_cost": 1e-3}}, "adapt.rtol_cost: needs the error of J"),
        ({"adapt": {"strategy": "balanced"}}, "adapt.strategy: needs the error of J"),
        ({"equation": {"reaction": 1}}, "equation: does not apply.*in its residual"),
        ({"alpha": {"noise": 1}}, "alpha.noise: does not apply"),
        ({"exact": {"u": 0, "z": 0}}, "exact: .*Give the scheme an `error`"),
        ({"boundary": {"where": 1, "flux": 1}}, "boundary.0.flux: .*p.ds"),
        ({"boundary": {"where": "x > 2", "flux": 0}}, "boundary.0.where: matches no facet"),
    ],
)
def test_a_case_that_does_not_suit_it_is_refused(keys, message, write):
    write()
    with pytest.raises(InputError, match=message):
        solve(CASE | keys)


def test_a_failure_on_a_later_mesh_keeps_the_iterations(write):
    write("assert len(u.x.array) < 10")
    run = solve_short(case(cells=4, refine="uniform", levels=4) | {"scheme": "own.py:own"})
    assert run.attrs["status"] == "function_failed"
    assert "own.py:7: AssertionError" in run.attrs["reason"]
    assert list(run.n_cells) == [4, 8]
