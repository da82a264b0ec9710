"""Type aliases shared by the numerical packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Of floats, unless a docstring says otherwise.
Array = NDArray[Any]
Complex = NDArray[Any]
Mask = NDArray[np.bool_]
