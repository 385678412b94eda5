"""What one central entity takes to lease to more and more homes, on the `lte` link.

python benchmarks/many_leases.py [--homes 100 200 400] [--steps 36]

The homes are those of `tieline init --street`, drawn with further seeds, behind 1.8 kW each. The
run goes from noon into the night. Time and memory are the central entity's own, without its homes'.
"""

import argparse
import os
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pandas as pd

import tieline
from agents.leases.tenant import Tenant
from central_entity.leases.street import LeasedStreet
from tieline.inputs.synthetic_street import street_tables, write_street


def street(folder, homes, steps):
    write_street(folder / "scenario.toml")
    streets = [street_tables(seed) for seed in range(-(-homes // 30))]
    for name in ("homes.csv", "solar.csv", "heat.csv"):
        parts = (
            each[name].set_index("time").add_prefix(f"{n:02}-") for n, each in enumerate(streets)
        )
        pd.concat(parts, axis=1).to_csv(folder / name)
    for name in ("batteries.csv", "cars.csv"):
        tables = (each[name] for each in streets)
        parts = (t.assign(household=f"{n:02}-" + t["household"]) for n, t in enumerate(tables))
        pd.concat(parts).to_csv(folder / name, index=False)
    limits = dict.fromkeys(("import_limit_kw", "export_limit_kw"), 1.8 * homes)
    return tieline.load_scenario(
        folder / "scenario.toml",
        time={"start": "2024-03-18T12:00", "steps": steps},
        control={"present": "measured"},
        network={"link": "lte"},
        microgrid=[{"name": "street", "households": homes, **limits}],
    )


def timed(scenario):
    """Returns the run, and the central entity's seconds in a step."""
    seconds = 0.0
    opening, handle = LeasedStreet.opening, Tenant.handle

    async def counted(*arguments):
        nonlocal seconds
        seconds -= time.process_time()
        summary = await opening(*arguments)
        seconds += time.process_time()
        return summary

    def left_out(*arguments):
        nonlocal seconds
        seconds += time.process_time()
        reply = handle(*arguments)
        seconds -= time.process_time()
        return reply

    with patch.object(LeasedStreet, "opening", counted), patch.object(Tenant, "handle", left_out):
        results = tieline.run(scenario, "lease", transport="memory")
    return results, seconds / scenario.time.end


def kept_bytes(scenario):
    """Returns what the central entity's code and its hub hold once all homes have a lease."""
    opening = LeasedStreet.opening
    sizes = []

    async def measured(*arguments):
        summary = await opening(*arguments)
        own = [
            tracemalloc.Filter(True, f"*/{name}")
            for name in ("central_entity/*", "protocol/*", "gridmodel/leases.py")
        ]
        sizes.append(sum(t.size for t in tracemalloc.take_snapshot().filter_traces(own).traces))
        return summary

    tracemalloc.start()
    with patch.object(LeasedStreet, "opening", measured):
        tieline.run(scenario, "lease", transport="memory", steps=1)
    tracemalloc.stop()
    return sizes[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--homes", type=int, nargs="+", default=[100, 200, 400])
    parser.add_argument("--steps", type=int, default=36)
    options = parser.parse_args()
    for homes in options.homes:
        with TemporaryDirectory() as folder:
            scenario = street(Path(folder), homes, options.steps)
            results, seconds = timed(scenario)
            kept = kept_bytes(scenario)
        summary = results.summary
        print(
            f"{homes:,} homes: {1e6 * seconds / homes:.0f} µs and {kept / homes / 1000:.1f} kB each"
            f"; the slowest step took {results.steps['decision_seconds'].max():.1f} s to decide; "
            f"overload {summary['overload_kwh']:.2f} kWh, cars short {summary['unmet_kwh']:.2f} kWh"
        )


if __name__ == "__main__":
    main()
