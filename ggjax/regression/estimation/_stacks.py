"""Linear algebra on stacks of small matrices."""

import numpy as np


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """NumPy's, which it has only from 2.2."""
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def vecmat(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return matvec(matrices.mT, vectors)


def between(matrix: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`matrix @ matrices @ matrix.T`, in one large product and not many small."""
    flat = matrices.reshape(len(matrices), -1) @ np.kron(matrix, matrix).T
    return np.asarray(flat.reshape(matrices.shape))


def covariance_roots(hessians: np.ndarray, least: float = 1e-13) -> np.ndarray:
    """Each L with L L' the inverse of -hessian; or NaN, unless that is clearly positive definite.

    `least` is the eigenvalue that counts as clear, once the diagonal is scaled to 1.
    """
    curvatures = -hessians.diagonal(0, -2, -1)
    units = np.where(curvatures > 0, curvatures, np.nan)[..., None] ** -0.5
    scaled = -hessians * units.mT * units
    finite = np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, scaled, 0))
    lengths = np.sqrt(np.where(values >= least, values, np.nan))[..., None, :]
    # The symmetric root does not hang on the signs or order of the eigenvectors, so that seeded
    # draws are the same on every machine.
    return np.asarray(units * (vectors / lengths) @ vectors.mT)


def triangular_roots(curvatures: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Lower triangular roots of the inverses of the `free` blocks, in the identity; or NaN."""
    identity = np.eye(free.shape[-1])
    blocks = np.where(free[..., None] & free[..., None, :], curvatures, identity)
    finite = np.isfinite(blocks).all(axis=(-2, -1), keepdims=True)
    values = np.linalg.eigvalsh(np.where(finite, blocks, identity))
    sound = finite & (values[..., :1] > 1e-14 * values[..., -1:])[..., None]
    backward = np.linalg.cholesky(np.where(sound, blocks, identity)[..., ::-1, ::-1])
    return np.where(sound, np.linalg.inv(backward).mT[..., ::-1, ::-1], np.nan)
