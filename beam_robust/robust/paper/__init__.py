"""The algorithms of Woodruff and Zhou (2024). See docs/paper.md.

`Algorithm2`, `Algorithm3` and `Algorithm4` run the paper's listings when given ``as_listed=True``.
By default `Algorithm2` and `Algorithm4`, like the baseline `DenseSparse`, run the everyday
monitors' sketches at sizes that the stream's length sets. `Algorithm3`, `Robustified` and
`RobustCountSketch` stand alone, and cannot be stored.
"""

from beam_robust.robust.paper.framework import Robustified
from beam_robust.robust.paper.monitors import Algorithm2, Algorithm4, DenseSparse
from beam_robust.robust.paper.residual import Algorithm3
from beam_robust.robust.paper.robust_count_sketch import RobustCountSketch

__all__ = [
    "Algorithm2",
    "Algorithm3",
    "Algorithm4",
    "DenseSparse",
    "RobustCountSketch",
    "Robustified",
]
