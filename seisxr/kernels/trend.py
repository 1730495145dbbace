"""Least-squares polynomials, from sums that add up over chunks.

The basis is Chebyshev's on [-1, 1], which stays well conditioned at any degree. Products of
its members are members again, so ``2 * degree + 1`` sums give the whole normal matrix.
A piece's first sample lies at ``x``, its samples are ``dx`` apart, and it belongs to the
polynomial with the number ``fit``. Those numbers do not fall from one piece to the next.
"""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.lanes import split_windows
from seisxr.kernels.threads import run_all

_TILE = 1024
_SHARE = 1 << 20  # samples that a thread takes at a time
_ANY_ORDER = {"reassoc", "contract"}  # lets sums use vectors, and still heeds NaN


def sum_count(degree: int) -> int:
    """Count the sums that a fit needs: basis times samples, then the basis alone."""
    return 3 * degree + 2


def sums(block: np.ndarray, pieces: np.ndarray, *, degree: int, fits: int) -> np.ndarray:
    """Sum over the finite samples of a (time, channel) block: shape (fits * sum_count, channel)."""
    values, time_first = _in_memory_order(block)
    channels = block.shape[1]
    shares = _shares(pieces, channels)
    add_up = _products_across if time_first else _products_along
    parts = [np.zeros((fit[-1] - fit[0] + 1, sum_count(degree), channels)) for *_, fit in shares]

    def run(number: int) -> None:
        src, _, sizes, x, dx, fit = shares[number]
        basis, basis_sums = np.ones((2 * degree + 1, _TILE)), np.empty(2 * degree + 1)
        products = np.empty((degree + 1, channels) if time_first else degree + 1)
        add_up(values, src, sizes, x, dx, fit - fit[0], basis, basis_sums, products, parts[number])

    run_all(run, range(len(shares)), block.size)
    totals = np.zeros((fits, sum_count(degree), channels))
    for (*_, fit), part in zip(shares, parts, strict=True):
        totals[fit[0] : fit[-1] + 1] += part
    return totals.reshape(fits * sum_count(degree), channels)


def solve(totals: np.ndarray, *, degree: int) -> np.ndarray:
    """Turn sums into coefficients, shape (fits * (degree + 1), channel). No samples give zeros."""
    channels = totals.shape[1]
    by_fit = totals.reshape(-1, sum_count(degree), channels).transpose(0, 2, 1)
    products = by_fit[..., : degree + 1]
    basis = by_fit[..., degree + 1 :]
    i, j = np.ogrid[: degree + 1, : degree + 1]
    if (basis == basis[:, :1]).all():  # no channel misses samples, so one matrix serves all
        basis = basis[:, :1]
    normal = (basis[..., i + j] + basis[..., abs(i - j)]) / 2
    coefficients = (np.linalg.pinv(normal, 1e-13, hermitian=True) @ products[..., None])[..., 0]
    return coefficients.transpose(0, 2, 1).reshape(-1, channels)


def subtract(
    block: np.ndarray, pieces: np.ndarray, out: np.ndarray, coefficients: np.ndarray, *, degree: int
) -> None:
    """Write the block minus each channel's polynomials."""
    values, time_first = _in_memory_order(block)
    residual = _residual_across if time_first else _residual_along
    target = out if time_first else out.T
    fits = np.array(coefficients, order="C").reshape(-1, degree + 1, block.shape[1])

    def run(share: tuple[np.ndarray, ...]) -> None:
        basis, rest = np.ones((degree + 1, _TILE)), np.empty(max(_TILE, block.shape[1]))
        residual(values, target, *share, fits, basis, rest)

    run_all(run, _shares(pieces, block.shape[1]), block.size)


def _in_memory_order(block: np.ndarray) -> tuple[np.ndarray, bool]:
    time_first = not block.flags.f_contiguous
    values = block.view() if time_first else block.T
    values.flags.writeable = False  # one compiled version serves every input
    return values, time_first


def _shares(pieces: np.ndarray, channels: int) -> list[tuple[np.ndarray, ...]]:
    """Cut pieces into tiles, and deal those out. A share is (src, dst, sizes, x, dx, fit)."""
    owner, offsets, sizes = split_windows(pieces["n_dst"], _TILE)
    src, dst = pieces["src"][owner] + offsets, pieces["dst"][owner] + offsets
    dx = pieces["dx"][owner]
    fit = pieces["fit"][owner]
    x = pieces["x"][owner] + offsets * dx
    count = max(_SHARE // (_TILE * channels), 1)
    return [
        tuple(column[first : first + count] for column in (src, dst, sizes, x, dx, fit))
        for first in range(0, len(owner), count)
    ]


@kernel(inner=True, fastmath=_ANY_ORDER)
def _fill_basis(basis: np.ndarray, size: int, x: float, dx: float) -> None:
    """Fill rows 1 and up. Row 0 is ones already."""
    for k in range(1, len(basis)):
        row = basis[k]
        if k == 1:
            for t in range(size):
                row[t] = x + np.int32(t) * dx
        else:
            first, previous, before = basis[1], basis[k - 1], basis[k - 2]
            for t in range(size):
                row[t] = 2 * first[t] * previous[t] - before[t]


@kernel(inner=True, fastmath=_ANY_ORDER)
def _sum_basis(basis: np.ndarray, size: int, totals: np.ndarray) -> None:
    totals[0] = size
    for k in range(1, len(basis)):
        row, total = basis[k], 0.0
        for t in range(size):
            total += row[t]
        totals[k] = total


@kernel(inner=True)
def _add_tile(
    samples: np.ndarray,
    basis: np.ndarray,
    products: np.ndarray,
    basis_sums: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add one channel's tile; if its sum is not finite, go over it again sample by sample."""
    terms = len(products)
    if np.isfinite(products[0]):
        for k in range(terms):
            totals[k] += products[k]
        for k in range(len(basis)):
            totals[terms + k] += basis_sums[k]
        return
    for t in range(len(samples)):
        if np.isfinite(samples[t]):
            for k in range(terms):
                totals[k] += basis[k, t] * samples[t]
            for k in range(len(basis)):
                totals[terms + k] += basis[k, t]


@kernel(fastmath=_ANY_ORDER)
def _products_along(
    values: np.ndarray,
    src: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    dx: np.ndarray,
    owners: np.ndarray,
    basis: np.ndarray,
    basis_sums: np.ndarray,
    products: np.ndarray,
    totals: np.ndarray,
) -> None:
    for tile in range(len(src)):
        size = sizes[tile]
        _fill_basis(basis, size, x[tile], dx[tile])
        _sum_basis(basis, size, basis_sums)
        own = totals[owners[tile]]
        for channel in range(len(values)):
            samples = values[channel, src[tile] : src[tile] + size]
            for k in range(len(products)):
                row, total = basis[k], 0.0
                for t in range(size):
                    total += row[t] * samples[t]
                products[k] = total
            _add_tile(samples, basis, products, basis_sums, own[:, channel])


@kernel(fastmath=_ANY_ORDER)
def _products_across(
    values: np.ndarray,
    src: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    dx: np.ndarray,
    owners: np.ndarray,
    basis: np.ndarray,
    basis_sums: np.ndarray,
    products: np.ndarray,
    totals: np.ndarray,
) -> None:
    channels = values.shape[1]
    for tile in range(len(src)):
        size = sizes[tile]
        rows = values[src[tile] : src[tile] + size]
        _fill_basis(basis, size, x[tile], dx[tile])
        _sum_basis(basis, size, basis_sums)
        own = totals[owners[tile]]
        products.fill(0.0)
        for t in range(size):
            for k in range(len(products)):
                weight, row, total = basis[k, t], rows[t], products[k]
                for channel in range(channels):
                    total[channel] += weight * row[channel]
        for channel in range(channels):
            _add_tile(rows[:, channel], basis, products[:, channel], basis_sums, own[:, channel])


@kernel(fastmath={"contract"})
def _residual_along(
    values: np.ndarray,
    out: np.ndarray,
    src: np.ndarray,
    dst: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    dx: np.ndarray,
    owners: np.ndarray,
    fits: np.ndarray,
    basis: np.ndarray,
    rest: np.ndarray,
) -> None:
    for tile in range(len(src)):
        size = sizes[tile]
        _fill_basis(basis, size, x[tile], dx[tile])
        fit = fits[owners[tile]]
        for channel in range(len(values)):
            samples, target = values[channel, src[tile] :], out[channel, dst[tile] :]
            level = fit[0, channel]
            for t in range(size):
                rest[t] = samples[t] - level
            for k in range(1, len(fit)):
                weight, row = fit[k, channel], basis[k]
                for t in range(size):
                    rest[t] -= weight * row[t]
            for t in range(size):
                target[t] = rest[t]


@kernel(fastmath={"contract"})
def _residual_across(
    values: np.ndarray,
    out: np.ndarray,
    src: np.ndarray,
    dst: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    dx: np.ndarray,
    owners: np.ndarray,
    fits: np.ndarray,
    basis: np.ndarray,
    rest: np.ndarray,
) -> None:
    channels = values.shape[1]
    for tile in range(len(src)):
        fit = fits[owners[tile]]
        levels = fit[0]
        _fill_basis(basis, sizes[tile], x[tile], dx[tile])
        for t in range(sizes[tile]):
            samples, target = values[src[tile] + t], out[dst[tile] + t]
            for channel in range(channels):
                rest[channel] = samples[channel] - levels[channel]
            for k in range(1, len(fit)):
                weight, row = basis[k, t], fit[k]
                for channel in range(channels):
                    rest[channel] -= weight * row[channel]
            for channel in range(channels):
                target[channel] = rest[channel]
