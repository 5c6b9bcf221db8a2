"""Diffusion whose κ, a scalar or a tensor, depends on u: −∇·(κ(u)∇u)."""

from itertools import chain

from dolfinx import fem
import numpy as np

from adareg.case.fields import Data
from adareg.problems.general.terms.diffusion import DEFINITE, SYMMETRIC, harmonic_means, has_jumps
from adareg.problems.general.terms.nonlinear import Tangent, require_finite, sampled, stop_where
from adareg.problems.general.terms.term import Fields, Measures, Space, Term
from adareg.quadrature import BilinearForm, LinearForm
from adareg.quadrature.forms import gradient, stiffness, tensor_stiffness, transport
from adareg.settings.derivatives import Jet

NAME = "equation.diffusion"
REMEDY = "Give it a floor, as in max(1 - u, 0.01), or bound the control."


def _rows(fields: Fields) -> list[list[Data]]:
    """A scalar is a tensor of one entry."""
    kappa = fields.equation.get("diffusion")
    return [[kappa]] if kappa else fields.tensor


def _times(kappa: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Of (i, j, piece, point) and (j, piece, point)."""
    return np.asarray(kappa[0] * vector if len(kappa) == 1 else (kappa * vector).sum(axis=1))


class Conduction(Term):
    """∫ (κ(u) ∇u) · ∇v"""

    is_nonlinear = True

    @classmethod
    def is_in(cls, fields: Fields) -> bool:
        return fields.has_nonlinear_diffusion

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        rows = _rows(fields)
        self._V = V
        self._measures = measures
        self._dx = measures.dx(*chain(*rows))
        self._entries = [[sampled(self._dx, data) for data in row] for row in rows]

    def _kappa(self, u: np.ndarray, with_derivatives: bool) -> list[np.ndarray]:
        """κ, and perhaps κ′ and κ″, each as (i, j, piece, point)."""
        argument = Jet.variable(u) if with_derivatives else u
        jets = [Jet.of(entry(argument)) for entry in chain(*self._entries)]
        for jet in jets:
            require_finite(self._dx, NAME, u, jet)
        shape = len(self._entries), len(self._entries), *u.shape
        kappa = [
            np.array([np.broadcast_to(getattr(jet, part), u.shape) for jet in jets]).reshape(shape)
            for part in (("value", "first", "second") if with_derivatives else ("value",))
        ]
        self._require_definite(kappa[0], u)
        return kappa

    def _require_definite(self, kappa: np.ndarray, u: np.ndarray) -> None:
        if len(kappa) == 1:
            faults = {"positive": kappa[0, 0] <= 0}
        else:
            eigenvalues = np.linalg.eigvalsh(kappa.transpose(2, 3, 0, 1))
            skew = np.abs(kappa - kappa.swapaxes(0, 1)).max(axis=(0, 1))
            faults = {
                "symmetric": skew > SYMMETRIC * np.abs(kappa).max(axis=(0, 1)),
                "positive definite": eigenvalues[..., 0] <= DEFINITE * np.abs(eigenvalues[..., -1]),
            }
        for quality, is_bad in faults.items():
            remedy = "Give κᵢⱼ and κⱼᵢ one formula." if quality == "symmetric" else REMEDY
            reason = f"{NAME} is not {quality} {{place}}. {remedy}"
            stop_where(self._dx, is_bad, u, "no_state", reason)

    def _in_series(self, kappa: np.ndarray) -> np.ndarray:
        """As for a κ without u, the estimator puts the materials of a cell in series."""
        dx = self._dx
        if not (self._measures.is_enriched and dx.is_unresolved.any()):
            return kappa
        in_series = harmonic_means(kappa.transpose(2, 3, 0, 1), dx).transpose(1, 2, 0)
        return np.where(dx.is_unresolved[dx.cell], in_series[:, :, dx.cell], kappa)

    def _stiffness(self, kappa: np.ndarray) -> BilinearForm:
        kappa = self._in_series(kappa)
        if len(kappa) == 1:
            return stiffness(self._V, self._dx, kappa[0, 0])
        return tensor_stiffness(self._V, self._dx, (kappa + kappa.swapaxes(0, 1)) / 2)

    def imbalance(self, u: fem.Function) -> list[LinearForm]:
        [kappa] = self._kappa(self._dx.values(self._V, u), with_derivatives=False)
        return [-(self._stiffness(kappa) @ u)]

    def linearised(self, u: fem.Function, z: fem.Function | None) -> Tangent:
        V, dx = self._V, self._dx
        kappa, first, second = self._kappa(dx.values(V, u), with_derivatives=True)
        grad_u = gradient(V, dx, u)
        K = self._stiffness(kappa)
        # N′ δ = ∫ κ ∇δ · ∇v + δ κ′ ∇u · ∇v
        drift = transport(V, dx, _times(first, grad_u)).transposed
        tangent = Tangent(u, -(K @ u), [K], [drift])
        if not self._measures.is_enriched:
            diagonal = (kappa[i, i] ** power for i in range(len(kappa)) for power in (1, -1))
            parts = ((values, values) for values in diagonal)
            tangent.jumps_in_cells = has_jumps(dx, parts, self._measures.accuracy)
        if z is not None:
            # z · N″(δ, ε) = ∫ δ ε κ″ ∇u · ∇z + (δ ∇ε + ε ∇δ) · κ′ ∇z
            grad_z = gradient(V, dx, z)
            with np.errstate(invalid="ignore"):
                tangent.curve(V, dx, (_times(second, grad_u) * grad_z).sum(axis=0))
            mixed = transport(V, dx, _times(first, grad_z))
            tangent.concave = [*tangent.concave, mixed, mixed.transposed]
        return tangent
