"""Results kept as they come, so that a long run can be stopped, resumed and read meanwhile."""

from __future__ import annotations

import argparse
import json
import time
from dataclasses import asdict
from pathlib import Path

from beam_robust.evaluation.game import Outcome
from beam_robust.evaluation.suite import Duel


def add_journal_arguments(parser: argparse.ArgumentParser, seeds: int) -> None:
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--journal", type=Path, default=Path("build/attacks.jsonl"))
    parser.add_argument("--show", action="store_true", help="play nothing; print what is kept")


class Journal:
    """Games are kept by their settings, not by the code: delete the file when that changes."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._path: Path = args.journal
        self._only_show: bool = args.show
        self._path.parent.mkdir(parents=True, exist_ok=True)
        lines = self._path.read_text().splitlines() if self._path.exists() else []
        self._kept = {row["game"]: Outcome(**row["outcome"]) for row in map(json.loads, lines)}

    def play(self, duel: Duel, settings: str, seed: int) -> Outcome | None:
        parts = duel.attack_name, duel.target_name, settings, duel.reads, duel.rounds, seed
        game = " | ".join(map(str, parts))
        if game not in self._kept and not self._only_show:
            start = time.process_time()
            self._kept[game] = outcome = duel.play(seed)
            row = {"game": game, "outcome": asdict(outcome), "cpu": time.process_time() - start}
            with self._path.open("a") as file:
                print(json.dumps(row), file=file)
        return self._kept.get(game)
