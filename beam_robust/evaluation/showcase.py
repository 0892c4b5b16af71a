"""The same attack on a plain sketch and on ours, side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from beam_robust.evaluation.attacks.norms import sign_steering
from beam_robust.evaluation.baselines import PlainAms
from beam_robust.evaluation.game import Game
from beam_robust.evaluation.suite import Duel, robust_duels
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERROR = 0.1
_EXACT_KEYS = 1100  # Few, so that attacks reach the sketch; but more than the norm's head holds.
_LEAST_REPORTS = 40
_POINTS = 1000  # In a line of the picture.


def rematch(duel: Duel, reports: int) -> Duel:
    """The attack of `duel`, tuned to our monitor for the same promise, for so many reports."""
    promise, reports = duel.promise, max(reports, _LEAST_REPORTS)
    options = {"budget": reports, "exact_keys": promise.exact_keys or _EXACT_KEYS}
    if promise.threshold is not None:
        plan = plan_heavy_hitters(promise.threshold, promise.p, **options)
    elif promise.p:
        plan = plan_norm(promise.p, promise.error or _ERROR, **options)
    else:
        plan = plan_distinct(promise.error or _ERROR, **options)
    return replace(robust_duels(plan)[duel.attack_name], reads=reports, rounds=reports)


def steering_duels(reports: int) -> list[Duel]:
    """Sign steering against AMS at its usual size, AMS as large as our monitor, and our monitor."""
    # The norm only grows, so surprises come ever more rarely.
    plan = plan_norm(2, _ERROR, budget=min(reports, 200), exact_keys=_EXACT_KEYS)
    size, plain = f"{plan.nbytes / 1e6:.1f} MB", Promise(2, _ERROR)
    sides = [
        ("Plain AMS, the usual 16 kB", PlainAms, plain),
        (f"Plain AMS, {size}", partial(PlainAms, width=plan.nbytes // 8 // 5), plain),
        (f"RobustLpNorm, {size}", partial(MonitorTarget, plan), promise_of(plan)),
    ]
    return [Duel("sign steering", sign_steering, *side, reports, reports) for side in sides]  # type: ignore[arg-type]


@dataclass
class Trace:
    """Watches a game, past wrong answers too, and keeps enough of it to draw."""

    name: str
    stride: int
    points: list[tuple[int, float, float]]
    first_wrong: int | None = None

    @classmethod
    def of(cls, duel: Duel) -> Trace:
        return cls(duel.target_name, max(1, duel.reads // _POINTS), [])

    def __call__(self, game: Game, report: Report) -> bool:
        if game.fault and self.first_wrong is None:
            self.first_wrong = game.rounds
        if game.learning and game.rounds % self.stride == 0:
            self.points.append((game.rounds, game.truth.value, report.value))
        return True

    @property
    def verdict(self) -> str:
        if self.first_wrong is None:
            return "never wrong"
        return f"first wrong at report {self.first_wrong:,}"


def draw(traces: list[Trace]) -> Figure:
    """True against reported value, one panel for each trace."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(3.5 * len(traces), 3.3), layout="constrained")
    panels = figure.subplots(1, len(traces), sharey=True, squeeze=False)[0]
    for axes, trace in zip(panels, traces, strict=True):
        rounds, truths, values = zip(*trace.points, strict=True)
        edges = ([truth * factor for truth in truths] for factor in (1 - _ERROR, 1 + _ERROR))
        colour = "#1d4ed8" if trace.first_wrong is None else "#c2410c"
        axes.fill_between(rounds, *edges, color="#dddddd", label=f"within {_ERROR:.0%}")
        axes.plot(rounds, values, color=colour, linewidth=1.2, label="reported")
        axes.plot(rounds, truths, color="black", linewidth=1, label="true")
        axes.set_title(f"{trace.name}\n{trace.verdict}", fontsize=11, color=colour)
        axes.set_xlabel("Reports seen by the attacker")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.spines[["top", "right"]].set_visible(False)
    highest = max(truth for trace in traces for _, truth, _ in trace.points)
    panels[0].set(ylabel="L2 norm", ylim=(0, 1.5 * highest))
    panels[-1].legend(frameon=False, loc="lower right")
    return figure
