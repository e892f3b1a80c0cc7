"""Half of the package's cross-section, with the mould bonded to the die and the pad node by node.

The mesh is solved once, and condensed onto the interface. A crack of any shape is then a small dense problem.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu

from export.arrays import Array
from export.simulate.qfn.elasticity import Body, grid_lines
from export.simulate.qfn.package import Geometry, Package

SENSOR_PLACES = (0.95, 0.67, 0.39, 0.11)  # on the die's face, as shares of the way to its edge; assumed
_SENSOR_SIZE, _SENSOR_DEPTH = 0.04, 1 / 7  # of that way, and of the die's thickness
_MOULD, _PAD, _ATTACH, _DIE, _LEAD = range(5)
_LEFT_OF_BOND = 1e-5  # a released node keeps this much, so that a mould that is all loose does not float


@dataclass(frozen=True)
class Stresses:
    """For one kelvin away from the cure."""

    normal: Array  # at each interface node; tension is positive
    shear: Array
    sensors: Array


def _parts(g: Geometry) -> tuple[skfem.MeshQuad, Array]:
    across = np.array([0, g.die_width, g.pad_width, g.package_width - 2 * g.lead_length, g.package_width]) / 2
    up = [*np.cumsum([0, g.pad_thickness, g.attach_thickness, g.die_thickness]), g.package_thickness]
    mesh = skfem.MeshQuad.init_tensor(grid_lines(across.tolist(), g.element_size), grid_lines(up, g.element_size))
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    where = [(y < up[1]) & (x < across[2]), (y < up[1]) & (x > across[3]), x > across[1], y < up[2], y < up[3]]
    return mesh, np.select(where, [_PAD, _LEAD, _MOULD, _ATTACH, _DIE], _MOULD)


def _interface(mesh: skfem.MeshQuad, parts: Array) -> tuple[Array, Array, Array]:
    """Its nodes from the pad's foot to the die's middle, the length that each stands for, and outward normals."""
    inside = np.isin(parts, (_PAD, _ATTACH, _DIE))
    facets = np.flatnonzero((mesh.f2t[1] >= 0) & (inside[mesh.f2t[0]] != inside[mesh.f2t[1]]))
    ends = mesh.facets[:, facets]
    sides = abs(np.diff(mesh.p[:, ends], axis=1)[:, 0])[::-1].T  # every face looks up or outward
    normals, lengths = np.zeros((mesh.nvertices, 2)), np.zeros(mesh.nvertices)
    for nodes in ends:
        np.add.at(normals, nodes, sides / sides.sum(axis=1, keepdims=True))
        np.add.at(lengths, nodes, sides.sum(axis=1) / 2)
    nodes = np.unique(ends)
    nodes = nodes[np.argsort(mesh.p[1, nodes] - mesh.p[0, nodes])]
    return nodes, lengths[nodes], normals[nodes] / np.linalg.norm(normals[nodes], axis=1, keepdims=True)


def _sensor_weights(mesh: skfem.MeshQuad, parts: Array, half_width: float) -> Array:
    x = mesh.p[0, mesh.t].mean(axis=0)
    low, high = mesh.p[1, mesh.t].min(axis=0), mesh.p[1, mesh.t].max(axis=0)
    top, bottom = high[parts == _DIE].max(), low[parts == _DIE].min()
    face = (parts == _DIE) * np.maximum(high - np.maximum(low, top - _SENSOR_DEPTH * (top - bottom)), 0)
    distance = (x / half_width - np.array(SENSOR_PLACES)[:, None]) / _SENSOR_SIZE
    weights = face / (1 + distance**2) ** 4
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class Section:
    """The finite-element model of a package's cross-section, which gives the stresses for any released nodes."""

    def __init__(self, package: Package) -> None:
        whole, parts = _parts(package.geometry)
        nodes, self.lengths, normals = _interface(whole, parts)
        twins, count = np.arange(whole.nvertices), len(nodes)
        twins[nodes] = whole.nvertices + np.arange(count)
        cut = skfem.MeshQuad(
            np.hstack([whole.p, whole.p[:, nodes]]), np.where(parts == _MOULD, twins[whole.t], whole.t)
        )
        materials = package.mould, package.copper, package.attach, package.die, package.copper
        body = Body(cut, [materials[part] for part in parts])

        # The opening of each node pair: first along the normals, then along the tangents.
        opening, dofs = sparse.lil_array((2 * count, body.basis.N)), body.basis.nodal_dofs
        for start, directions in ((0, normals), (count, normals[:, ::-1] * [1, -1])):
            for axis in (0, 1):
                opening[start + np.arange(count), dofs[axis, twins[nodes]]] = directions[:, axis]
                opening[start + np.arange(count), dofs[axis, nodes]] = -directions[:, axis]
        self._bond = package.interface.stiffness_mpa_per_mm
        self._springs = np.tile(self._bond * self.lengths, 2)
        opening, free = opening.tocsr(), body.free_dofs()
        bonded = sparse.csc_array(body.stiffness + opening.T @ sparse.diags_array(self._springs) @ opening)
        # The displacements under one kelvin, and under a unit pair of forces at each opening.
        responses = splu(bonded[free][:, free].tocsc()).solve(np.column_stack([body.load, opening.T.toarray()])[free])
        gauges, unmoved = body.stress_xx(_sensor_weights(whole, parts, package.geometry.die_width / 2))
        self._openings, self._readings = opening[:, free] @ responses, gauges[:, free] @ responses
        self._readings[:, 0] += unmoved

    def solve(self, released: Array, sign: float) -> Stresses:
        """One kelvin above the cure (`sign` 1) or below it (−1). Released nodes slide, but do not overlap."""
        count, apart = len(released), released.copy()
        for _ in range(50):
            loose = np.flatnonzero(np.r_[apart, released])
            springs, causes = self._springs[loose] * (1 - _LEFT_OF_BOND), np.zeros(2 * count + 1)
            # Forces that cancel the loose springs.
            coupling = np.eye(len(loose)) - springs[:, None] * self._openings[np.ix_(loose, loose + 1)]
            causes[0], causes[loose + 1] = sign, np.linalg.solve(coupling, springs * self._openings[loose, 0] * sign)
            openings = self._openings @ causes
            before, apart = apart, released & (openings[:count] > 0)
            if np.array_equal(before, apart):
                break
        return Stresses(
            self._bond * openings[:count] * ~apart, self._bond * openings[count:] * ~released, self._readings @ causes
        )
