"""The population equation on a grid: masses at the nodes, moved by the jump kernels."""

import numpy as np
import scipy

from .._support.validate import Floats, Ints
from ..models import Model, mean_noise
from .grid import Grid


class Equation:
    """d(state)/dt, where the mass at each node is `units` · state.

    The state counts groups at small sizes and mass at large ones, so that one absolute tolerance
    serves both ends. What leaves a node arrives at others, so mass is conserved to rounding.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        self.grid = grid
        self.units = np.minimum(grid.x / (100 * grid.domain.low), 1.0)
        self._merging = self._merging_tensor(model)
        self._splitting = self._splitting_matrix(model)

    def rate(self, state: Floats) -> Floats:
        return (self._merging_jacobian(state) / 2 + self._splitting) @ state

    def jacobian(self, state: Floats) -> Floats:
        return self._merging_jacobian(state) + self._splitting

    def at_rest(self, state: Floats) -> bool:
        """Whether gains and losses cancel nearly to rounding, by number and by mass."""
        net, turnover = abs(self.rate(state)), abs(self.jacobian(state).diagonal() * state)
        return all(
            net @ weight <= 1e-12 * turnover @ weight for weight in (self.units, self.units**0)
        )

    def _merging_jacobian(self, state: Floats) -> Floats:
        return (self._merging @ state).reshape(state.size, state.size)

    def _merging_tensor(self, model: Model) -> "scipy.sparse.csr_array":
        x, size = self.grid.x, self.grid.x.size
        own, partner = np.nonzero(x[:, None] + x <= x[-1])
        rates = mean_noise(model) * model.coagulation_rate(x[own], x[partner])
        rates *= model.mass / x[partner] * self.units[partner]
        nodes, flows = self._flows(own, rates, *self.grid.shares(x[own], x[partner]))
        own, partner = np.tile(own, 5), np.tile(partner, 5)
        rows = np.concatenate([nodes * size + own, nodes * size + partner])
        entries = (np.tile(flows, 2), (rows, np.concatenate([partner, own])))
        tensor = scipy.sparse.csr_array(entries, shape=(size * size, size))
        tensor.eliminate_zeros()
        return tensor

    def _splitting_matrix(self, model: Model) -> Floats:
        x, size = self.grid.x, self.grid.x.size
        own, cell = np.tril_indices(size)
        widths = np.diff(x, prepend=0)[cell]
        matrix = np.zeros(size * size)
        for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            kept = x[cell] - widths * (point + 1) / 2
            rates = mean_noise(model) * model.fragmentation_rate(kept, x[own] - kept)
            rates *= kept / x[own] * widths * weight / 2
            nodes, flows = self._flows(own, rates, *self.grid.shares(kept))
            matrix += np.bincount(nodes * size + np.tile(own, 5), flows, size * size)
        return matrix.reshape(size, size)

    def _flows(self, own: Ints, rates: Floats, nodes: Ints, shares: Floats) -> tuple[Ints, Floats]:
        """For each jump, the gains of four nodes and then the loss of its own."""
        gains = np.where(nodes == own, 0, shares) * rates * self.units[own]
        nodes = np.vstack([nodes, own])
        flows = np.vstack([gains, -gains.sum(axis=0)]) / self.units[nodes]
        return nodes.ravel(), flows.ravel()
