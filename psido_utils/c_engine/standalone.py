"""Apply a trained ΨDONet-F or -O straight from its file, without loading Keras."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bowties import FilterBank
from ..convolution import Convolution, symmetric_norm
from ..errors import InputError, as_stack, require_count, require_finite
from ..files import PathLike
from ..wavelets import Wavelets
from ..weights import PAPER_NETWORKS, read_archive
from .calls import CompiledBlocks, common_form


class StandaloneNetwork:
    """What ``networks.load_network(path, engine="c")`` does for ``reconstruct``, and no more."""

    given, engine = "backprojection", "c"

    def __init__(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        self.method = header["method"]
        config, normal = header["config"], Convolution(arrays["kernel"])
        self.wavelets = Wavelets(normal.size, config["wavelet"], config["levels"])
        self.kernel_norm = symmetric_norm(normal, normal.size)
        require_count("blocks_per_set", config["blocks_per_set"])
        sets, bands, tau = config["sets"], len(self.wavelets.subbands), config["tau"]
        shapes = {"scalars": (3, sets), "taps": (sets, bands, bands, tau, tau)}
        shapes |= {"units": (3, 1), "tap_units": (bands, bands, tau, tau)}
        if not self.kernel_norm or any(arrays[key].shape != shapes[key] for key in shapes):
            raise InputError("the weights do not fit their configuration")
        bank = FilterBank.from_kernel(normal.kernel / self.kernel_norm, self.wavelets)
        self._blocks = CompiledBlocks(bank, config["blocks_per_set"])

        alpha, beta, gamma = arrays["scalars"].astype(np.float32) * arrays["units"]
        taps = arrays["taps"].astype(np.float32) * arrays["tap_units"]
        if config["positive"]:
            gamma = 10**gamma
        # For F the file has the change to the centres, so here too the fixed bank is all of K.
        form = common_form(np, config["variant"], alpha, beta, gamma, taps)
        self._scalars = np.array(form[:3], np.float32)
        self._taps = np.asarray(form.taps, np.float32)

    def reconstruct(self, inputs: ArrayLike) -> np.ndarray:
        """``A*m`` to the image, for one ``[row, column]`` or a stack."""
        size, batch_size = self.wavelets.size, self._blocks.batch_size()
        stack = as_stack("the network's input", inputs, (size, size))
        flat = require_finite("the input", stack).reshape(-1, size, size)
        images = np.empty(flat.shape, np.float32)
        for start in range(0, len(flat), batch_size):
            batch = slice(start, start + batch_size)
            b = flat[batch] / self.kernel_norm
            images[batch], _ = self._blocks.forward(False, b, self._scalars, self._taps)
        return images.reshape(stack.shape)


def load_standalone(path: PathLike, engine: str = "auto") -> StandaloneNetwork | None:
    """The network in a ``.npz`` file, if the C engine alone can run it.

    For ``None``, call ``networks.load_network``: it has other engines, and names any fault.
    """
    if engine not in ("auto", "c"):
        return None
    header, arrays = read_archive(path)
    if header["method"] not in PAPER_NETWORKS or header.keys() & {"block", "class"}:
        return None
    try:
        return StandaloneNetwork(header, arrays)
    except (InputError, KeyError):
        return None
