"""The cases of all releases, each under the name that `cases.read` takes."""

from tests.release import format_1, format_2, format_3


def _of_all_formats(table):
    return {
        f"{version}/{name}": case
        for version, release in enumerate([format_1, format_2, format_3], start=1)
        for name, case in getattr(release, table).items()
    }


MONITORS, SUMMARIES, JOBS = map(_of_all_formats, ["MONITORS", "SUMMARIES", "JOBS"])
