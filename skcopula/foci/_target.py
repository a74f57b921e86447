from ._bound_focus import *  # noqa: F403
from ._bound_focus import bind_parts as targets  # noqa: F401
