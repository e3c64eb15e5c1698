"""What a virtual rig's flow really is."""

from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.synthetic.flows import Array
from ..drivers.virtual.camera import VirtualCameraSettings
from .rig import parse_rig


def true_mean_velocity(rig_text: str, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """u and v in m/s at world x and y in m, which broadcast. `rig_text` is from rig.toml or a recording."""
    rig = parse_rig(rig_text)
    camera = rig.camera[0]
    if not isinstance(camera, VirtualCameraSettings):
        raise InputError(f"The true flow is known for a virtual camera only, not for {camera.driver!r}.")
    return rig.virtual.mean_flow(camera.view)(x, y)
