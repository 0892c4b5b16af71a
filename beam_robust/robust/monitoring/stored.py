"""Opening a monitor's stored counts: to go on with them, or to fold them into another's."""

from __future__ import annotations

from beam_robust.robust.monitoring.sliding import SlidingTally
from beam_robust.robust.monitoring.tally import Tally
from beam_robust.robust.planning.plan import Plan
from beam_robust.storage import State, well_formed
from beam_robust.updates.keyring import Keyring


def open_tally(state: State, keyring: Keyring) -> Tally:
    with well_formed():
        return (SlidingTally if "sliding" in state else Tally).restore(state, keyring)


def open_part(state: State, whole: Tally) -> Tally:
    """The counts of a part, whose secret may be unknown. Raises if they do not suit `whole`."""
    keyring = whole.keyring
    with well_formed():
        engine = state["engine"]
        plan, check = Plan.restore(engine["plan"]), engine["secret"]
    if not plan.asks_the_same(whole.current.engine.plan):
        raise ValueError("this part was made by a monitor with other settings")
    if check != keyring.check:
        if "dense" in engine and plan.table_bytes:
            raise ValueError(
                "this part is in hashed tables under another secret; give all parts and the whole "
                "one named secret"
            )
        # Counts without hashes need only the check value, which says whose fingerprints they have.
        keyring = Keyring()
        keyring.check = check
    part = open_tally(state, keyring)
    if part.schedule != whole.schedule:
        raise ValueError("this part was made by a monitor with another window or slide")
    return part
