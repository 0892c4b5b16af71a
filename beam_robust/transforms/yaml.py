"""The queries for Beam YAML, whose transforms take and give rows with a schema.

A pipeline names them in a provider of the type ``python``::

    providers:
      - type: python
        config: {}
        transforms:
          HeavyHitters: beam_robust.transforms.yaml.HeavyHitters

Every question has a class of its name here.

>>> top = HeavyHitters(threshold=0.01, key="client", by="tenant", secret_env="SKETCH_SECRET")
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import apache_beam as beam
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_robust.robust.questions import questions
from beam_robust.transforms import queries
from beam_robust.transforms.messages import Rejected
from beam_robust.transforms.rows import ToRows
from beam_robust.transforms.secrets import EnvSecret, FileSecret

_ERROR_ROW = RowTypeConstraint.from_fields([("element", str), ("msg", str)])


class _YamlQuery(beam.PTransform):
    _query: ClassVar[Any]

    def __init__(
        self,
        secret_file: str | None = None,
        secret_env: str | None = None,
        timestamps: bool = False,
        flat: bool = False,
        error_handling: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        """Takes the options of the Python transform. With ``by`` it is ``PerKey``.

        Args:
            secret_file: A file that holds the secret.
            secret_env: Or else an environment variable of the workers that does.
            timestamps: As for `ToRows`.
            flat: As for `ToRows`.
            error_handling: ``{output: NAME}`` sends refused and late updates to the output of
                that name, as rows with the fields ``element``, as text, and ``msg``.

        Raises:
            ValueError: An option is out of range, or the secret is given in two ways or as text.
        """
        super().__init__()
        if "secret" in options or (secret_file and secret_env):
            raise ValueError(
                "give the secret by one of secret_file and secret_env, so that it stays out of "
                "the pipeline's text"
            )
        if secret_file is not None:
            options["secret"] = FileSecret(secret_file)
        elif secret_env is not None:
            options["secret"] = EnvSecret(secret_env)
        if error_handling is not None and (
            not isinstance(error_handling, Mapping) or set(error_handling) != {"output"}
        ):
            raise ValueError("error_handling takes only the name of an output, as {output: errors}")
        self._errors = error_handling and error_handling["output"]
        query = self._query.Globally if options.get("by") is None else self._query.PerKey
        self._transform = query(**options)
        self._rows = ToRows(beam_schema=True, timestamps=timestamps, flat=flat)

    def expand(self, rows: beam.PCollection) -> Any:
        if not self._errors:
            return rows | self._transform | self._rows
        reports, late, refused = rows | self._transform.with_side_outputs()
        errors = (late, refused) | beam.Flatten() | beam.Map(_error).with_output_types(_ERROR_ROW)
        return {"good": reports | self._rows, self._errors: errors}


def _error(rejected: Rejected) -> Any:
    return beam.Row(element=repr(rejected.element), msg=rejected.reason)


def _for_yaml(name: str) -> type[_YamlQuery]:
    fields = {"_query": getattr(queries, name), "__doc__": f"`beam_robust.{name}` for Beam YAML."}
    return type(name, (_YamlQuery,), {**fields, "__module__": __name__})


globals().update({name: _for_yaml(name) for name in questions()})
