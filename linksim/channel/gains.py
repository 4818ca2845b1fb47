"""The type of a link's complex gains."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Fading is drawn in single precision, and traces are played in double.
Gains: TypeAlias = NDArray[np.complexfloating[Any, Any]]
