"""The timestamp of whatever stands for a whole tick or window."""

from apache_beam.utils.timestamp import Timestamp

from beam_robust.robust.timeline.schedule import MILLISECOND


def last_instant(end: int) -> Timestamp:
    """Beam's coders cut a time to milliseconds toward 1970, which must not carry it to `end`."""
    return Timestamp(micros=end - (1 if end > 0 else MILLISECOND))
