"""A rate is returned only by a method that has its mechanism, and its gap is converged."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from inchworm_fga.pipeline.methods.heom.solver import HierarchySolver
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, report


def transfer(barrier, distance, mass, friction, cutoff, temperature):
    return ifga.Problem(
        potential="barrier*((x/d)^2 - 1)^2",
        parameters={"barrier": f"{barrier} kcal/mol", "d": f"{distance} angstrom"},
        mass=f"{mass} amu",
        bath=ifga.DrudeLorentz(
            friction=f"{friction} 1/ps", gamma=f"{cutoff} cm^-1", temperature=f"{temperature} K"
        ),
        units="molecular",
    )


DEUTERIUM, HYDROGEN = transfer(8, 0.5, 2.0141, 50, 500, 150), transfer(6, 0.4, 1, 20, 300, 300)


@pytest.fixture
def failing_heom(monkeypatch):
    def failing(self, workspace):
        raise UnsuitableMethodError("method.kind", f"heom does not converge, or {self.instead}")
        yield

    monkeypatch.setattr(HierarchySolver, "rounds", failing)


def test_auto_takes_the_instanton_where_tunnelling_dominates():
    result = quietly(ifga.rate, DEUTERIUM, method=ifga.Auto(tolerance=0.05))
    assert report(result)["method"]["kind"] == "instanton"
    assert result.transmission > 1000
    assert "above the tolerance" in cautions(result)
    assert "use " not in cautions(result).lower()


def test_auto_refuses_a_classical_rate_where_tunnelling_dominates(failing_heom):
    problem = settled("4*(abs(x) - 1.5)^2", 1, drude(1, 4))  # the instanton refuses a cusp
    with pytest.raises(ifga.InputError, match=r"tunnelling dominates") as caught:
        ifga.rate(problem, method=ifga.Auto(tolerance=0.05))
    assert "use " not in str(caught.value).lower()


def test_auto_takes_the_instanton_in_three_dimensions():
    problem = settled("9*(x^2 - 1)^2 + y^2 + z^2", 3, [drude(3, 1, 8, coupling=a) for a in "xyz"])
    assert report(quietly(ifga.rate, problem))["method"]["kind"] == "instanton"


def test_a_classical_rate_that_auto_takes_has_an_estimate_that_covers_the_quantum_one(monkeypatch):
    for method in (ifga.HEOM, ifga.Instanton):
        monkeypatch.setattr(method, "is_candidate", False)
    problem = settled("x^4/16 - x^2", 1, drude(1, 1.5, 3))
    result = quietly(ifga.rate, problem, method=ifga.Auto(tolerance=0.05))
    # Wolynes' product, for the curvatures 4 and −2.
    nu = 2 * np.pi * np.arange(1, 10**6) / 1.5
    damped = nu**2 + nu * 3 / (3 + nu)
    factor = np.prod((damped + 4) / (damped - 2))
    assert report(result)["method"]["kind"] == "langevin"
    assert result.error_estimate.item() == pytest.approx(factor - 1, rel=0.1)
    assert "heom" not in cautions(result).lower()
    assert "beyond error_estimate" not in cautions(result)
    assert "max_seconds" not in cautions(result)


@pytest.mark.slow
def test_the_gap_does_not_depend_on_the_tolerance():
    rough, fine = (ifga.rate(HYDROGEN, method=ifga.Auto(tolerance=t)) for t in (0.05, 0.01))
    assert rough.gap.item() == pytest.approx(fine.gap.item(), rel=0.05)
    assert rough.gap > 50
    assert not cautions(rough) + cautions(fine)


@pytest.mark.slow
def test_the_gap_is_that_of_qutips_hierarchy():
    qutip = pytest.importorskip("qutip")
    from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver

    x = np.linspace(-7, 7, 141)
    steps = np.subtract.outer(*2 * [np.arange(len(x))])
    kinetic = np.where(steps, (-1.0) ** steps / np.maximum(steps**2, 1), np.pi**2 / 6) / 0.1**2
    kappa = 0.1 * 2 / 2  # friction × cut-off / 2
    energies, states = np.linalg.eigh(kinetic + np.diag(x**4 / 16 - x**2 + 0.1 * x + kappa * x**2))
    states = states[:, :10]
    position, side = (states.T * f @ states for f in (x, np.sign(x)))
    bath = DrudeLorentzPadeBath(qutip.Qobj(position), kappa, 2, 1, 1)
    system = qutip.liouvillian(qutip.Qobj(np.diag(energies[:10]))) + bath.terminator()[1]
    poles, modes = np.linalg.eig(-HEOMSolver(system, bath, 3).rhs(0).full())
    # The populations' relaxation: from the equilibrium, times the side, to the side.
    equilibrium = modes[:, np.abs(poles).argmin()].reshape(-1, 10, 10)
    start = (side @ equilibrium + equilibrium @ side).ravel()
    weights = np.abs(side.ravel() @ modes[: 10**2] * np.linalg.solve(modes, start))
    order = np.abs(poles).argsort()[1:]
    crossing, second = poles[order[weights[order] > 1e-3 * weights[order[1:]].max()][:2]].real
    result = ifga.rate(settled("x^4/16 - x^2 + 0.1*x", 1, drude(0.1, 1, 2)), method="heom")
    assert (result.rate + result.reverse_rate).item() == pytest.approx(crossing, rel=0.05)
    assert result.gap.item() == pytest.approx(second / crossing, rel=0.1)
