"""Compiled sparse arithmetic for the power flow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop.arrays import Complexes, Floats, Ints, Sparse
from gridloop.compiled import compiled

WIDTH = 16  # columns solved together: enough for vector arithmetic, few enough for the cache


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

    def magnitudes(self, x: Complexes) -> Floats:
        """|self @ x|."""
        return _magnitudes(self.starts, self.columns, self.values, x)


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
        if b.ndim == 1:
            return _solve(self.flat(), np.ascontiguousarray(b, dtype=complex))
        return self.settle(b, np.empty((0, 2), dtype=np.int64), np.empty(0, dtype=complex), 1)

    def settle(self, b: Complexes, ends: Ints, slope: Complexes, sweeps: int) -> Complexes:
        """Repeat x ← Y⁻¹ (b + Aᵀ slope conj(A x)) from 0, for each column of b."""
        return _settle(self.flat(), np.ascontiguousarray(b, dtype=complex), ends, slope, sweeps)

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
def _magnitudes(starts: Ints, columns: Ints, values: Complexes, x: Complexes) -> Floats:
    y = _product(starts, columns, values, x)
    sizes = np.empty(len(y))
    for i in range(len(y)):
        sizes[i] = np.sqrt(y[i].real ** 2 + y[i].imag ** 2)
    return sizes


@compiled
def _settle(
    factors: tuple[np.ndarray, ...], b: Complexes, ends: Ints, slope: Complexes, sweeps: int
) -> Complexes:
    """A row of x or y is a node's real parts, then its imaginary ones. The last is ground."""
    l_starts, l_columns, l_values, u_starts, u_columns, u_values, inverse, rows, columns = factors
    size, solved = len(b), np.empty_like(b)
    x, y = np.zeros((size + 1, 2 * WIDTH)), np.zeros((size + 1, 2 * WIDTH))
    ones = np.ones(size, dtype=np.complex128)
    for first in range(0, b.shape[1], WIDTH):
        width = min(WIDTH, b.shape[1] - first)
        for done in range(sweeps):
            for i in range(size):
                for c in range(width):
                    value = b[i, first + c]
                    y[rows[i], c], y[rows[i], WIDTH + c] = value.real, value.imag
            for k in range(len(ends) if done else 0):
                plus, minus = ends[k, 0], ends[k, 1]
                x_plus = columns[plus] if plus >= 0 else size
                x_minus = columns[minus] if minus >= 0 else size
                y_plus = rows[plus] if plus >= 0 else size
                y_minus = rows[minus] if minus >= 0 else size
                for c in range(WIDTH):
                    real = x[x_plus, c] - x[x_minus, c]
                    imag = x[x_plus, WIDTH + c] - x[x_minus, WIDTH + c]
                    current = slope[k] * complex(real, -imag)
                    y[y_plus, c] += current.real
                    y[y_plus, WIDTH + c] += current.imag
                    y[y_minus, c] -= current.real
                    y[y_minus, WIDTH + c] -= current.imag
            _substitute(l_starts, l_columns, l_values, ones, y, False)
            _substitute(u_starts, u_columns, u_values, inverse, y, True)
            x, y = y, x
            x[size] = 0
        for i in range(size):
            for c in range(width):
                solved[i, first + c] = complex(x[columns[i], c], x[columns[i], WIDTH + c])
    return solved


@compiled
def _substitute(
    starts: Ints, columns: Ints, values: Complexes, scale: Complexes, y: Floats, backward: bool
) -> None:
    """Solve one triangular factor in place, on rows laid out as in `_settle`."""
    total = np.empty(2 * WIDTH)
    for turn in range(len(scale)):
        i = len(scale) - 1 - turn if backward else turn
        for c in range(2 * WIDTH):
            total[c] = y[i, c]
        for k in range(starts[i], starts[i + 1]):
            real, imag, j = values[k].real, values[k].imag, columns[k]
            for c in range(WIDTH):
                total[c] -= real * y[j, c] - imag * y[j, WIDTH + c]
                total[WIDTH + c] -= real * y[j, WIDTH + c] + imag * y[j, c]
        real, imag = scale[i].real, scale[i].imag
        for c in range(WIDTH):
            y[i, c] = real * total[c] - imag * total[WIDTH + c]
            y[i, WIDTH + c] = real * total[WIDTH + c] + imag * total[c]


@compiled
def sweep(
    factors: tuple[np.ndarray, ...],
    ends: Ints,
    source: Complexes,
    gain: float,
    s: Complexes,
    V: Complexes,
    unloaded: Complexes,
    tolerance: float,
    most_sweeps: int,
) -> tuple[Complexes, bool]:
    """Repeat V ← Y⁻¹ (gain · source − Aᵀ conj(s / A V)).

    `ends` is each branch's nodes; −1 is ground. A branch that is dead in the first V starts from
    its `unloaded` voltage.
    """
    across = np.zeros(len(s), dtype=np.complex128)
    for done in range(most_sweeps + 1):
        current, settled = gain * source, done > 0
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
