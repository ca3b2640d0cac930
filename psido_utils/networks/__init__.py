"""The networks and their training. This is the only part of the package that needs Keras.

- ``models`` says what each network computes, as the book does. Start there.
- ``engines`` computes the same, fast.
- ``training`` finds the weights.
- ``backend`` holds the little that differs between TensorFlow, PyTorch and JAX.
"""

from ..errors import TrainingDiverged
from . import backend as backend  # first, since it loads Keras
from .catalogue import PRESETS, build_network, load_network, train_preset
from .models.base import BaseNetwork
from .models.blocks import Block, BlockF, BlockO, soft_threshold
from .models.layers import Backprojection, Projection
from .models.network import Network
from .models.odl_normal import OdlNormal, odl_ray_transform
from .models.psidonet import Parameters, PsiDONet, PsiDONetConfig
from .models.psidonet_a import PsiDONetA, PsiDONetAConfig
from .models.psidonet_x import PsiDONetX, PsiDONetXConfig
from .models.unet import UNet, UNetConfig
from .training.data import Source
from .training.loop import train
from .training.recipe import History, Recipe

__all__ = [
    "PRESETS",
    "Backprojection",
    "BaseNetwork",
    "Block",
    "BlockF",
    "BlockO",
    "History",
    "Network",
    "OdlNormal",
    "Parameters",
    "Projection",
    "PsiDONet",
    "PsiDONetA",
    "PsiDONetAConfig",
    "PsiDONetConfig",
    "PsiDONetX",
    "PsiDONetXConfig",
    "Recipe",
    "Source",
    "TrainingDiverged",
    "UNet",
    "UNetConfig",
    "build_network",
    "load_network",
    "odl_ray_transform",
    "soft_threshold",
    "train",
    "train_preset",
]
