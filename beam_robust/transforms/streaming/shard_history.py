"""What a shard remembers of the job before an update: its number of shards, and its plan."""

from __future__ import annotations

from typing import Any

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from beam_robust.robust.timeline.schedule import Span
from beam_robust.storage import pack, unpack
from beam_robust.transforms.job import Job

HISTORY_STATE = {
    "history": DoFn.StateParam(ReadModifyWriteStateSpec("history", coders.BytesCoder()))
}
GROWTH = 2  # This many times the job's shards hear of each window, so that an update can use them.


class ShardHistory:
    def __init__(self, cell: Any, job: Job, now: int) -> None:
        self._cell, self._job, self._now = cell, job, now
        stored = cell.read()
        self._facts = unpack("shard history", stored) if stored else {}
        if not stored:
            self._note(plan=job.plan_id, since=None, informed=GROWTH * job.shards, pools=True)
        elif self._facts["plan"] != job.plan_id:
            self._note(plan=job.plan_id, since=now)
        if job.can_pool and self._facts.get("can_pool") is False:  # A pool has no stored engines.
            raise ValueError(
                "the stored state has several ticks in a window, and the job now has one; "
                "go back to the old options, or start a new job"
            )
        self._note(can_pool=job.can_pool)

    @property
    def pools(self) -> bool:
        """Whether results go to pools. The shards of a job agree on this for as long as it runs."""
        return self._job.can_pool and self._facts["pools"]

    def may_have_another_plan(self, span: Span) -> bool:
        """Whether the window may have been open when the sizes of the plan last changed."""
        since = self._facts["since"]
        return since is not None and span[0] <= since

    def check_shards(self, deadline: int) -> None:
        """Refuse shards that do not know which windows have closed. `deadline` is being sent."""
        if (coming := self._facts.get("coming")) and coming["time"] <= self._now:
            self._note(informed=coming["informed"], coming=None)
        shards, informed = self._job.shards, self._facts["informed"]
        if self._job.can_pool and not self.pools:  # A shard that joined now would disagree.
            if shards > informed:
                raise ValueError(
                    f"the job was updated to shards={shards}, and its state allows {informed}; "
                    f"give shards={informed}, or drain it and start a new job"
                )
            return
        if shards > informed:
            raise ValueError(
                f"the job was updated to shards={shards}, and only {informed} shards know which "
                f"windows have closed; give shards={informed}, and double that again after the "
                "next window has closed"
            )
        reach, coming = GROWTH * shards, self._facts.get("coming")
        if reach <= informed:
            self._note(informed=reach, coming=None)
        elif deadline > self._now and not (coming and coming["informed"] == reach):
            self._note(coming={"informed": reach, "time": deadline})

    def _note(self, **changes: Any) -> None:
        if any(self._facts.get(name) != value for name, value in changes.items()):
            self._facts |= changes
            self._cell.write(pack("shard history", self._facts))
