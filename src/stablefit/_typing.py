"""Type aliases shared by the numerical packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Of floats, unless a docstring says otherwise.
Array = NDArray[Any]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
