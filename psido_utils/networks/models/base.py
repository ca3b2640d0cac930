"""What every network has, whatever its inputs: named weights, a header, and two kinds of file."""

from __future__ import annotations

import inspect
import json
from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from string import digits
from typing import Any, ClassVar, Self

import keras
import numpy as np
from keras import ops

from ...errors import InputError
from ...files import PathLike
from ...geometry import Geometry
from ...weights import plain_number, write_archive
from .. import backend
from ..backend import Tensor
from .parts import is_ours, register

# With half precision, only arrays larger than this are halved: the scalars matter more.
SMALLEST_HALVED_ARRAY = 1000
# A file holds these arguments of a constructor in entries of their own, or does without them.
STORED_APART = ("kernel", "config", "geometry", "block")
NOT_STORED = ("self", "engine", "normal", "name", "trainable")


@dataclass(frozen=True)
class NoConfig:
    """The architecture of a network that has no choices."""


class _Completed(type):
    """Calls ``_complete`` after the constructor, which a subclass then cannot forget."""

    def __call__(cls, *args: Any, **options: Any) -> Any:
        network = super().__call__(*args, **options)
        network._complete(args, options)
        return network

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """For ``help``, which would otherwise show the arguments of ``__call__``."""
        return inspect.signature(partial(cls.__init__, None))


class BaseNetwork(keras.Model, metaclass=_Completed):
    """A Keras model that ``train`` can train and ``load_network`` can load.

    A subclass makes its weights in its constructor, and defines ``call``. It needs no decorator
    and no ``get_config`` to be saved: a file names the class, and holds its plain arguments.
    ``config`` is an instance of its ``config_class``, a frozen dataclass of plain values.

    Attributes
    ----------
    given : str
        What the input is: ``"backprojection"``, or ``"fbp"`` for the U-Net.
    geometry : Geometry or None
        The CT geometry that it was trained for, if there is just one.
    training : dict or None
        The recipe, the data and the curve of its training by ``train``.
    """

    given = "backprojection"
    any_size = False  # whether one graph can serve inputs of every size
    config_class: ClassVar[Any] = NoConfig
    usual_arguments: ClassVar[tuple[str, ...]] = ("config",)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register(cls)

    def __init__(self, config: Any = None, *, engine: str = "auto", **options: Any) -> None:
        super().__init__(**{"dtype": "float32", **options})
        if engine not in ("auto", backend.NAME):
            raise InputError(f"{type(self).__name__} runs only on the {backend.NAME} engine")
        self.config = config or self.config_class()
        self.geometry: Geometry | None = None
        self.training: Any = None
        # TensorFlow's engines compile their own stages. As one XLA program, a network is slower.
        self.supports_jit = backend.NAME == "jax"
        self.built = True

    def _complete(self, args: tuple[Any, ...], options: dict[str, Any]) -> None:
        """Note the constructor's arguments, and show PyTorch every weight."""
        named = inspect.signature(type(self).__init__).bind(self, *args, **options).arguments
        spec = inspect.getfullargspec(type(self).__init__)
        passed_on = (name for name in self.usual_arguments if name not in named)
        named |= dict(zip(passed_on, named.pop(spec.varargs or "", ()), strict=False))
        named |= named.pop(spec.varkw or "", {})
        self.geometry = self.geometry or named.get("geometry")
        kept = {k: None if k in STORED_APART else named[k] for k in named if k not in NOT_STORED}
        object.__setattr__(self, "_arguments", kept)
        if backend.NAME == "torch":
            import torch

            # Keras would list them by path, and lose those that share one.
            weights = {f".{key}".replace(".", "/"): v.value for key, v in self._by_key().items()}
            self._torch_params = torch.nn.ParameterDict(weights)

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "training":
            super().__setattr__(name, value)
        elif not isinstance(value, bool):  # PyTorch's train() and eval() would replace the record
            # Keras would wrap the record's lists and dictionaries, to look for weights in them.
            object.__setattr__(self, name, value)

    @property
    def method(self) -> str:
        """The network's name in commands and results."""
        return type(self).__name__

    @property
    def engine(self) -> str:
        """The name of the engine in use."""
        return backend.NAME

    @property
    def device(self) -> str:
        """``"CPU"``, or the name of the GPU that it runs on."""
        return "CPU" if self.engine == "c" else backend.device()

    @property
    def strategy(self) -> Any:
        """The ``tf.distribute`` strategy in whose scope it was built, if there was one."""
        return getattr(self, "_distribute_strategy", None)

    def training_loss(self, truths: Tensor, images: Tensor) -> Tensor:
        """What ``train`` minimises: for each image, the squared error ``‖image - truth‖²``.

        Both arguments are ``[image, row, column]``, in the order of a Keras loss.
        """
        return ops.sum((images - truths) ** 2, axis=(1, 2))

    def named_weights(self) -> dict[str, np.ndarray]:
        """A copy of each variable, under a key such as ``"taps"`` or ``"down0a.bias"``."""
        return {key: np.array(variable.numpy()) for key, variable in self._by_key().items()}

    def assign_weights(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The inverse of :meth:`named_weights`. Nothing changes unless all of them fit."""
        variables = self._by_key()
        for key, variable in variables.items():
            if key not in arrays or arrays[key].shape != tuple(variable.shape):
                raise InputError(f"the weights have no {key} of shape {variable.shape}")
        for key, variable in variables.items():
            variable.assign(arrays[key].astype(np.float32))

    def _by_key(self) -> dict[str, keras.Variable]:
        variables: dict[str, keras.Variable] = {}
        for key, variable in _keyed_variables(self):
            if variables.setdefault(key, variable) is not variable:
                raise InputError(f"two weights are called {key}: give their layers other names")
        return variables

    def header(self) -> dict[str, Any]:
        """What a file of weights says about the network."""
        header = {
            "method": self.method,
            "config": asdict(self.config),
            "geometry": self.geometry.to_dict() if self.geometry else None,
            "training": self.training,
        }
        if not is_ours(type(self)):
            name = keras.saving.get_registered_name(type(self))
            header |= {"class": name, "arguments": self._arguments}
        return header

    def constants(self) -> dict[str, np.ndarray]:
        """The arrays that the constructor takes, by argument. Files hold them too."""
        return {}

    def export_weights(self, path: PathLike, *, half: bool = False) -> None:
        """Write the file that ``load_network`` and the command line read.

        Parameters
        ----------
        path
            A ``.npz`` file.
        half
            Store the large learned arrays in half precision, at half the size.
        """
        arrays = self.named_weights()
        for key, variable in self._by_key().items():
            if half and variable.trainable and arrays[key].size > SMALLEST_HALVED_ARRAY:
                arrays[key] = arrays[key].astype(np.float16)
        write_archive(path, self.header(), self.constants() | arrays)

    @classmethod
    def from_header(
        cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], **options: Any
    ) -> Self:
        """The untrained network that a :meth:`header` and the :meth:`constants` describe."""
        # JSON has turned any tuple into a list.
        fields = {k: tuple(v) if isinstance(v, list) else v for k, v in header["config"].items()}
        geometry = Geometry.from_dict(header["geometry"]) if header.get("geometry") else None
        apart = {
            "config": changed(cls.config_class(), fields, header["method"]),
            "geometry": geometry,
        }
        stored = header.get("arguments", dict.fromkeys(cls.usual_arguments))
        if "kernel" in stored and "kernel" not in arrays:
            raise InputError("the weights are damaged: they have no kernel")
        apart["kernel"] = arrays.get("kernel")
        network = cls(**{name: apart.get(name, value) for name, value in stored.items()} | options)
        network.geometry = geometry
        network.training = header.get("training")
        return network

    def get_config(self) -> dict[str, Any]:
        """What Keras needs to build the network again, for ``save`` and ``deepcopy``."""
        constants = {  # Keras writes JSON, where a list of numbers would be four times longer
            name: {"shape": list(x.shape), "base64": b64encode(x.astype("<f4").tobytes()).decode()}
            for name, x in self.constants().items()
        }
        return {
            "header": json.loads(json.dumps(self.header(), default=plain_number)),
            "constants": constants,
            "name": self.name,
            "trainable": self.trainable,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        options = dict(config)
        header, name, trainable = (options.pop(key) for key in ("header", "name", "trainable"))
        arrays = {
            key: np.frombuffer(b64decode(stored["base64"]), "<f4").reshape(stored["shape"])
            for key, stored in options.pop("constants").items()
        }
        network = cls.from_header(header, arrays, **options)
        network.name = name
        if not trainable:
            network.trainable = False
        return network

    def build_from_config(self, config: dict[str, Any]) -> None:
        """There is nothing left to build: the constructor has made every weight."""


def changed(settings: Any, changes: Mapping[str, Any], owner: str) -> Any:
    """A copy of a dataclass with these changes, each of which must name a field."""
    if unknown := set(changes) - set(vars(settings)):
        raise InputError(f"{owner} has no setting {', '.join(sorted(unknown))}")
    return replace(settings, **changes)


def _keyed_variables(layer: keras.Layer, prefix: str = "") -> Iterator[tuple[str, keras.Variable]]:
    """The variables of a layer and of the layers in it, each under the path of names to it."""
    children = layer._flatten_layers(include_self=False, recursive=False)
    of_children = {id(variable) for child in children for variable in child.weights}
    own = [variable for variable in layer.weights if id(variable) not in of_children]
    for position, variable in enumerate(own):
        name = _lasting_name(variable, position)
        # In our files, "kernel" is that of A*A.
        yield prefix + ("taps" if name == "kernel" else name), variable
    for position, child in enumerate(children):
        step = getattr(child, "key_prefix", f"{_lasting_name(child, position)}.")
        yield from _keyed_variables(child, prefix + step)


def _lasting_name(item: keras.Layer | keras.Variable, position: int) -> str:
    """Keras counts what has no name, as in ``conv2d_7``. Another process would count otherwise."""
    kind = type(item).__name__.lower().rstrip(digits)
    is_automatic = item.name.replace("_", "").rstrip(digits) == kind
    return f"{kind}_{position}" if is_automatic else item.name
