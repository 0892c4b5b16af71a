"""Adversarially robust streaming sketches for Apache Beam.

Names load on first use, so the monitors never import Beam and ``--help`` imports nothing heavy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beam_robust.robust.questions import questions

if TYPE_CHECKING:
    from beam_robust.files.reading.read_updates import ReadUpdates as ReadUpdates
    from beam_robust.robust.monitors import *  # noqa: F403
    from beam_robust.robust.report import Hitter as Hitter
    from beam_robust.robust.report import Report as Report
    from beam_robust.robust.tabular import to_table as to_table
    from beam_robust.storage import StoredStateError as StoredStateError
    from beam_robust.transforms.queries import *  # noqa: F403
    from beam_robust.transforms.rows import ARROW_SCHEMA as ARROW_SCHEMA
    from beam_robust.transforms.rows import BIGQUERY_SCHEMA as BIGQUERY_SCHEMA
    from beam_robust.transforms.rows import ToRows as ToRows
    from beam_robust.transforms.secrets import EnvSecret as EnvSecret
    from beam_robust.transforms.secrets import FileSecret as FileSecret
    from beam_robust.transforms.summarize import Summarize as Summarize
    from beam_robust.transforms.summary import SummaryCombineFn as SummaryCombineFn
    from beam_robust.updates.encoding import fingerprint as fingerprint
    from beam_robust.updates.keys import Fingerprint as Fingerprint
    from beam_robust.warning import BeamRobustWarning as BeamRobustWarning

__version__ = "0.3.0"

_HOMES = {
    **dict.fromkeys(questions(), "transforms.queries"),
    **{f"Robust{name}": "robust.monitors" for name, q in questions().items() if q._has_monitor},
    "ARROW_SCHEMA": "transforms.rows",
    "BIGQUERY_SCHEMA": "transforms.rows",
    "BeamRobustWarning": "warning",
    "EnvSecret": "transforms.secrets",
    "FileSecret": "transforms.secrets",
    "Fingerprint": "updates.keys",
    "Hitter": "robust.report",
    "ReadUpdates": "files.reading.read_updates",
    "Report": "robust.report",
    "StoredStateError": "storage",
    "Summarize": "transforms.summarize",
    "SummaryCombineFn": "transforms.summary",
    "ToRows": "transforms.rows",
    "fingerprint": "updates.encoding",
    "to_table": "robust.tabular",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
