"""The lowest bills of a street, as a linear program that is written out here for HiGHS."""

import numpy as np
from scipy.optimize import linprog

from tests.support.bill_audit import EFFICIENCY, column, in_run, tariff_of, visits_of
from tests.support.streets import HOURS


class LinearProgram:
    def __init__(self):
        self.bounds, self.costs, self.equal, self.at_most = [], [], [], []

    def new(self, low=0.0, high=None, cost=0.0):
        self.bounds.append((low, high))
        self.costs.append(cost)
        return len(self.costs) - 1

    def least(self):
        def dense(rows):
            matrix = np.zeros((len(rows), len(self.costs)))
            for row, (terms, _) in zip(matrix, rows, strict=True):
                for variable, factor in terms:
                    row[variable] += factor
            return matrix, [right for _, right in rows]

        found = linprog(self.costs, *dense(self.at_most), *dense(self.equal), self.bounds)
        assert found.success, found.message
        return found.fun


def lowest_bills(street, members):
    """`members` has the homes of each microgrid. Nothing is worth anything after the run."""
    tables = street.tables
    steps = tables["time"]["steps"]
    program = LinearProgram()
    carried = {name: [[] for _ in range(steps)] for name in members}
    for name, homes in members.items():
        for home in homes:
            for terms, own in zip(
                carried[name], add_home(program, street, home, steps), strict=True
            ):
                terms += own
    for step in range(steps):
        for line in tables.get("line", ()):
            for giver, taker in (line["between"], line["between"][::-1]):
                delivered = program.new(high=line.get("capacity_kw"))
                carried[giver][step].append((delivered, 1 / line["efficiency"]))
                carried[taker][step].append((delivered, -1))
        limited = [(each, carried[each["name"]][step]) for each in tables["microgrid"]]
        everything = [term for _, terms in limited for term in terms]
        for limits, terms in [*limited, (tables.get("limits") or {}, everything)]:
            for key, sign in (("import_limit_kw", 1), ("export_limit_kw", -1)):
                if key in limits:
                    program.at_most.append(([(v, sign * f) for v, f in terms], limits[key]))
    return program.least()


def add_home(program, street, home, steps):
    imports, exports, peak_per_kw = tariff_of(street, home, steps)
    battery, pump = street.batteries.loc[home], street.tables["heat"]
    wear = street.tables["batteries"]["wear_per_kwh"]
    months = in_run(street.prices, steps).index.month
    peaks = {month: program.new(cost=peak_per_kw) for month in set(months)}
    draws = [[] for _ in range(steps)]
    for energy_kwh, most_kw, _ in visits_of(street, home, steps):
        taken = [program.new(high=kw) for kw in most_kw]
        program.equal.append(([(each, HOURS) for each in taken], energy_kwh))
        for terms, each in zip(draws, taken, strict=True):
            terms.append((each, 1))
    soc = program.new(battery["initial_soc_kwh"], battery["initial_soc_kwh"])
    warmth = program.new(high=0)
    demands = []
    series = (column(frame, home, steps) for frame in (street.net, street.sun, street.heat))
    for step, (net_kw, sun_kw, thermostat_kw) in enumerate(zip(*series, strict=True)):
        charge = program.new(high=battery["max_charge_kw"])
        deliver = program.new(high=battery["max_discharge_kw"], cost=wear * HOURS)
        soc, before = program.new(high=battery["capacity_kwh"]), soc
        flows = [(charge, HOURS * EFFICIENCY), (deliver, -HOURS / EFFICIENCY)]
        program.equal.append(([(before, 1), (soc, -1), *flows], 0))
        heat = program.new(high=pump["max_kw"] * (home in street.heat))
        warmth, before = program.new(high=pump["store_kwh"]), warmth
        kept = (1 - pump["loss_per_hour"]) ** HOURS
        program.equal.append(([(before, kept), (warmth, -1), (heat, HOURS)], HOURS * thermostat_kw))
        bought = program.new(cost=HOURS * imports[step])
        sold = program.new(cost=-HOURS * exports[step])
        own = [(charge, 1), (deliver, -1), (heat, 1), (program.new(high=sun_kw), 1), *draws[step]]
        program.equal.append(([*own, (bought, -1), (sold, 1)], -net_kw))
        program.at_most.append(([(bought, 1), (peaks[months[step]], -1)], 0))
        demands.append([(bought, 1), (sold, -1)])
    return demands
