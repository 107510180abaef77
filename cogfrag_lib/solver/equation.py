"""The population equation on a grid: masses at the nodes, moved by the jump kernels."""

from typing import Any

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
        self._by_pair, self._merging = self._merging_tensors(model)
        self._splitting = self._splitting_matrix(model)

    def rate(self, state: Floats) -> Floats:
        return self._by_pair @ np.outer(state, state).ravel() + self._splitting @ state

    def jacobian(self, state: Floats) -> Floats:
        return (self._merging @ state).reshape(state.size, state.size) + self._splitting

    def at_rest(self, state: Floats) -> bool:
        """Whether gains and losses cancel nearly to rounding, by number and by mass."""
        net, turnover = abs(self.rate(state)), abs(self.jacobian(state).diagonal() * state)
        return all(
            net @ weight <= 1e-12 * turnover @ weight for weight in (self.units, self.units**0)
        )

    def _merging_tensors(self, model: Model) -> tuple[Any, Any]:
        """The flows from each unordered pair of nodes, and the same arranged for the Jacobian."""
        x, size = self.grid.x, self.grid.x.size
        own, partner = np.nonzero(x[:, None] + x <= x[-1])
        rates = mean_noise(model) * model.coagulation_rate(x[own], x[partner])
        rates *= model.mass / x[partner] * self.units[partner]
        nodes, flows = self._flows(own, rates, *self.grid.shares(x[own], x[partner]))
        pairs = np.tile(np.minimum(own, partner) * size + np.maximum(own, partner), 5)
        by_pair = scipy.sparse.csr_array((flows, (nodes, pairs)), shape=(size, size * size))
        by_pair.eliminate_zeros()
        entries = by_pair.tocoo()
        nodes, (low, high) = entries.row.astype(np.int64), np.divmod(entries.col, size)
        places = (np.r_[nodes * size + low, nodes * size + high], np.r_[high, low])
        shape = (size * size, size)
        return by_pair, scipy.sparse.csr_array((np.tile(entries.data, 2), places), shape=shape)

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
