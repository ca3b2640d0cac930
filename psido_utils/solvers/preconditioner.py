"""A step size for each frequency: an upper bound on ``A*A`` that is diagonal in the cosines."""

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter
from scipy.sparse.linalg import LinearOperator, eigsh

from ..convolution import ImageMap, fft_threads

PROBES = 4
# The symbol is zero in the missing wedge. This share of its mean keeps the steps there finite.
FLOOR = 0.5
# The iteration that uses the bound is stable even if it is a tenth too low.
BOUND_TOLERANCE = 0.03


def dct(images: np.ndarray) -> np.ndarray:
    """The orthogonal cosine transform of ``[..., row, column]``."""
    return scipy.fft.dctn(
        images, norm="ortho", axes=(-2, -1), workers=fft_threads(images.shape[-1])
    )


def idct(coefficients: np.ndarray) -> np.ndarray:
    """The inverse of :func:`dct`."""
    threads = fft_threads(coefficients.shape[-1])
    return scipy.fft.idctn(coefficients, norm="ortho", axes=(-2, -1), workers=threads)


def laplacian_symbol(shape: tuple[int, ...]) -> np.ndarray:
    """The eigenvalue of ``∇*∇`` for each cosine of an image of this shape.

    >>> laplacian_symbol((2, 2)).round(6)
    array([[0., 2.],
           [2., 4.]])
    """
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in shape)
    return np.add.outer(down, across)


def cosine_diagonal(kernel: np.ndarray) -> np.ndarray:
    """The diagonal of a convolution in the cosine basis, from its kernel of side ``2 n - 1``.

    >>> cosine_diagonal(np.array([[0, 0, 0], [-1, 2, -1], [0, 0, 0]])).round(6)
    array([[1., 3.],
           [1., 3.]])
    """
    # Along each axis, sum the kernel against the autocorrelation of each cosine. At the lag d,
    # that is (1 - d / n) cos ωd - sin ωd / (n sin ω), so two FFTs give all the sums.
    for _ in range(2):
        n = (kernel.shape[1] + 1) // 2
        folded = kernel[:, n - 1 :] + kernel[:, n - 1 :: -1]
        folded[:, 0] = kernel[:, n - 1]
        lags = np.arange(n, dtype=np.float32) / n
        sums = scipy.fft.rfft(folded * (1 - lags), 2 * n)[:, :n].real
        sums[:, 1:] += scipy.fft.rfft(folded, 2 * n)[:, 1:n].imag / (n * np.sin(np.pi * lags[1:]))
        kernel = sums.T
    return np.ascontiguousarray(kernel)


def majorant(normal: ImageMap, shape: tuple[int, ...]) -> np.ndarray:
    """The diagonal of a matrix ``G ≥ A*A`` in the cosine basis.

    ``A*A`` is only applied, some fifteen times, so it need not be a convolution. The closer it
    is to diagonal in the cosines, the tighter the bound.

    Parameters
    ----------
    normal
        ``A*A``, as a function of one image.
    shape
        The image's ``(rows, columns)``.

    Returns
    -------
    numpy.ndarray
        One positive number for each coefficient of :func:`dct`, in the units of ``A*A``.
    """

    def in_cosines(coefficients: np.ndarray) -> np.ndarray:
        return dct(np.asarray(normal(idct(coefficients.astype(np.float32)))))

    # The response to random signs measures the length of each row of the matrix: its diagonal
    # entry, and what leaks from the other cosines.
    rng = np.random.default_rng(0)
    responses = [in_cosines(rng.choice([-1, 1], shape)) for _ in range(PROBES)]
    row_lengths = np.sqrt(np.mean(np.square(responses, dtype=float), axis=0))
    symbol = maximum_filter(row_lengths, size=3)
    symbol += FLOOR * symbol.mean()

    # The least factor that lifts the symbol above A*A is the norm of this matrix.
    root = np.sqrt(symbol)

    def relative(vector: np.ndarray) -> np.ndarray:
        return (in_cosines(vector.reshape(shape) / root) / root).ravel()

    matrix = LinearOperator((symbol.size, symbol.size), matvec=relative, dtype=float)
    start, basis = rng.normal(size=symbol.size), min(10, symbol.size)
    (factor,), _ = eigsh(matrix, k=1, v0=start, ncv=basis, tol=BOUND_TOLERANCE)
    return abs(factor) * symbol
