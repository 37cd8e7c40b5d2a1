"""A problem as the binary is told it, with a Phi that owes nothing to the binary."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = tuple[Array, Array]
Random = np.random.Generator
Json = dict[str, Any]


@dataclass
class Problem:
    """`phi` gives the value and the gradient. Where `is_log`, it and `start` take the logarithms of the penalties."""

    settings: Json
    phi: Callable[[Array], tuple[float, Array]]
    start: Array
    files: dict[str, Rows] = field(default_factory=dict)
    is_log: bool = False
    solution: Array | None = None
    row_weights: dict[str, Array] = field(default_factory=dict)
    bounds: tuple[float, float] = (-np.inf, np.inf)
