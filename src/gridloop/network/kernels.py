"""Compiled sparse arithmetic for the power flow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop.arrays import Complexes, Ints, Sparse
from gridloop.compiled import compiled


class Rows(NamedTuple):
    """A complex sparse matrix by rows, for products with one vector."""

    starts: Ints
    columns: Ints
    values: Complexes

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        matrix = sparse.csr_array(matrix, dtype=complex)
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)

    def __matmul__(self, x: Complexes) -> Complexes:
        return _product(self.starts, self.columns, self.values, x)


class Factors(NamedTuple):
    """Y = LU after permutation, with the diagonals taken out."""

    lower: Rows
    upper: Rows
    inverse_diagonal: Complexes
    row_place: Ints
    column_place: Ints

    @classmethod
    def of(cls, Y: Sparse) -> "Factors":
        lu = splu(
            sparse.csc_array(Y),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        lower, upper = Rows.of(sparse.tril(lu.L, -1)), Rows.of(sparse.triu(lu.U, 1))
        return cls(lower, upper, 1 / lu.U.diagonal(), lu.perm_r, lu.perm_c)

    def transposed(self) -> "Factors":
        """The factors of Yᵀ."""
        size = len(self.row_place)
        L, U = (
            sparse.csr_array((m.values, m.columns, m.starts), (size, size))
            for m in (self.lower, self.upper)
        )
        lower = Rows.of(U.T @ sparse.diags_array(self.inverse_diagonal))
        upper = Rows.of(sparse.diags_array(1 / self.inverse_diagonal) @ L.T)
        return Factors(lower, upper, self.inverse_diagonal, self.column_place, self.row_place)

    def solve(self, b: Complexes) -> Complexes:
        """Y⁻¹ b, for a vector or for each column of a matrix."""
        columns = np.ascontiguousarray(b.reshape(len(b), -1).T, dtype=complex)
        return _solve_each(self.flat(), columns).T.reshape(b.shape)

    def flat(self) -> tuple[np.ndarray, ...]:
        """Plain arrays, which pass into a compiled function faster than nested tuples."""
        return (*self.lower, *self.upper, *self[2:])


@compiled
def _product(starts: Ints, columns: Ints, values: Complexes, x: Complexes) -> Complexes:
    y = np.empty(len(starts) - 1, dtype=np.complex128)
    for row in range(len(y)):
        total = 0j
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * x[columns[k]]
        y[row] = total
    return y


@compiled
def _solve(factors: tuple[np.ndarray, ...], b: Complexes) -> Complexes:
    l_starts, l_columns, l_values, u_starts, u_columns, u_values, inverse, rows, columns = factors
    size = len(b)
    y, x = np.empty(size, dtype=np.complex128), np.empty(size, dtype=np.complex128)
    for i in range(size):
        y[rows[i]] = b[i]
    for i in range(size):
        total = y[i]
        for k in range(l_starts[i], l_starts[i + 1]):
            total -= l_values[k] * y[l_columns[k]]
        y[i] = total
    for i in range(size - 1, -1, -1):
        total = y[i]
        for k in range(u_starts[i], u_starts[i + 1]):
            total -= u_values[k] * y[u_columns[k]]
        y[i] = total * inverse[i]
    for i in range(size):
        x[i] = y[columns[i]]
    return x


@compiled
def _solve_each(factors: tuple[np.ndarray, ...], rows: Complexes) -> Complexes:
    solved = np.empty_like(rows)
    for row in range(len(rows)):
        x = _solve(factors, rows[row])
        for i in range(len(x)):
            solved[row, i] = x[i]
    return solved


@compiled
def sweep(
    factors: tuple[np.ndarray, ...],
    ends: Ints,
    source: Complexes,
    s: Complexes,
    V: Complexes,
    unloaded: Complexes,
    tolerance: float,
    most_sweeps: int,
) -> tuple[Complexes, bool]:
    """Repeat V ← Y⁻¹ (source − Aᵀ conj(s / A V)). `ends` is each branch's nodes; −1 is ground.

    A branch that is dead in the first V starts from its `unloaded` voltage.
    """
    across = np.zeros(len(s), dtype=np.complex128)
    for done in range(most_sweeps + 1):
        current, settled = source.copy(), done > 0
        for k in range(len(s)):
            plus, minus = ends[k, 0], ends[k, 1]
            u = (V[plus] if plus >= 0 else 0j) - (V[minus] if minus >= 0 else 0j)
            if done == 0:
                free = unloaded[k]
                if 16 * (u.real**2 + u.imag**2) < free.real**2 + free.imag**2:
                    u = free
            moved, across[k] = u - across[k], u
            settled &= moved.real**2 + moved.imag**2 < tolerance**2
            drawn = s[k].conjugate() * u * (1 / (u.real**2 + u.imag**2 + 1e-30))
            if plus >= 0:
                current[plus] -= drawn
            if minus >= 0:
                current[minus] += drawn
        if settled:
            return V, True
        V = _solve(factors, current)
    return V, False
