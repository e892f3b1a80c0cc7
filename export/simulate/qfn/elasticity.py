"""Plane-strain thermoelasticity on quadrilaterals, for one kelvin of warming. Lengths are mm, and stresses MPa."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import ddot, div, sym_grad

from export.arrays import Array
from export.simulate.qfn.package import Material


def grid_lines(edges: Sequence[float], size: float) -> Array:
    """Lines through every edge, at most `size` apart."""
    spans = (np.linspace(a, b, int(np.ceil((b - a) / size - 1e-9)), endpoint=False) for a, b in zip(edges, edges[1:]))
    return np.concatenate([*spans, edges[-1:]])


class Body:
    """A thermoelastic finite-element mesh."""

    def __init__(self, mesh: Any, materials: Sequence[Material]) -> None:
        """One material for each element."""
        self.basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
        modulus, poisson, cte = np.array([(m.modulus_gpa * 1e3, m.poisson, m.cte_ppm * 1e-6) for m in materials]).T
        self._lame, self._shear = modulus * poisson / (1 + poisson) / (1 - 2 * poisson), modulus / 2 / (1 + poisson)
        self._thermal = modulus * cte / (1 - 2 * poisson)
        lame, shear, thermal = self._lame[:, None], self._shear[:, None], self._thermal[:, None]
        form = skfem.BilinearForm(lambda u, v, _: lame * div(u) * div(v) + 2 * shear * ddot(sym_grad(u), sym_grad(v)))
        self.stiffness = form.assemble(self.basis)
        self.load = skfem.LinearForm(lambda v, _: thermal * div(v)).assemble(self.basis)

    def free_dofs(self) -> Array:
        """With symmetry about x = 0, and the lowest node there held."""
        points, dofs = self.basis.mesh.p, self.basis.nodal_dofs
        axis = np.flatnonzero(points[0] == 0)
        return np.setdiff1d(np.arange(self.basis.N), [*dofs[0, axis], dofs[1, axis[points[1, axis].argmin()]]])

    def stress_xx(self, weights: Array) -> tuple[Any, Array]:
        """Weighted means of the elements' stress along x: a matrix on the displacements, and the part without them."""
        lame, shear, area = self._lame[:, None], self._shear[:, None], self.basis.dx.sum(axis=1)[:, None]
        rows = [
            skfem.LinearForm(lambda v, _, w=w[:, None] / area: w * (lame * div(v) + 2 * shear * v.grad[0, 0])).assemble(
                self.basis
            )
            for w in weights
        ]
        return sparse.csr_array(np.array(rows)), -weights @ self._thermal
