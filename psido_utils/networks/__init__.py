"""The networks and their training. This is the only part of the package that needs TensorFlow.

- ``models`` says what each network computes, as the book does. Start there.
- ``engines`` computes the same, fast.
- ``training`` finds the weights.
"""

from ..errors import TrainingDiverged
from . import quiet as quiet
from .aliases import add_short_module_paths
from .catalogue import PRESETS, build_network, load_network, train_preset
from .models.base import BaseNetwork
from .models.blocks import Block, BlockF, BlockO, soft_threshold
from .models.network import Network
from .models.odl_normal import OdlNormal, odl_ray_transform
from .models.psidonet import Parameters, PsiDONet, PsiDONetConfig
from .models.psidonet_a import PsiDONetA, PsiDONetAConfig
from .models.psidonet_x import PsiDONetX, PsiDONetXConfig
from .models.unet import UNet, UNetConfig
from .training import History, Recipe, Source, train

add_short_module_paths()

__all__ = [
    "PRESETS",
    "BaseNetwork",
    "Block",
    "BlockF",
    "BlockO",
    "History",
    "Network",
    "OdlNormal",
    "Parameters",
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
