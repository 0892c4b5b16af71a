"""`beam-robust compile`."""

from __future__ import annotations

import argparse
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compile",
        help="compile the machine code now, as for a container image",
        description="Compile the machine code of all monitors and transforms into Numba's cache, "
        "so that no later run waits for it. NUMBA_CACHE_DIR chooses the folder.",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from beam_robust.cli import warm_up

    folder = warm_up.cache_folder()
    if folder is None:
        raise OSError("Numba can write its cache nowhere; set NUMBA_CACHE_DIR to a writable folder")
    for name, step in warm_up.steps():
        print(f"Compiling {name}", flush=True)
        step()
    print(f"The machine code is in {folder}")
