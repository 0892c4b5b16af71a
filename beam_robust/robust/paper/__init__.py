"""The algorithms of Woodruff and Zhou (2024), on the one engine. See docs/paper.md."""

from beam_robust.robust.paper.framework import Robustified
from beam_robust.robust.paper.monitors import Algorithm2, Algorithm4, DenseSparse
from beam_robust.robust.paper.robust_count_sketch import RobustCountSketch

__all__ = ["Algorithm2", "Algorithm4", "DenseSparse", "RobustCountSketch", "Robustified"]
