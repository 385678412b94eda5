"""Runs that are stopped at a step, as a live one must be."""

from contextlib import suppress

from tieline import Results, run


class StoppedError(Exception):
    pass


def run_until(last, scenario, out, **options):
    def stop(_, done, __):
        if done >= last:
            raise StoppedError

    with suppress(StoppedError):
        run(scenario, "broadcast", transport="memory", out=out, progress=stop, **options)
    return Results(out)
