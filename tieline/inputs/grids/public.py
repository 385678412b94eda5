"""Opens a network by its file, or by its name among pandapower's or SimBench's."""

import random
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from tieline.inputs.grids.pandapower_file import PandapowerFile
from tieline.inputs.grids.pandapower_flow import using_pandapower
from user_input.errors import InputError
from user_input.names import suggestion

_PREFIXES = "kerber_", "kb_extrem_", "ieee_european_lv", "cigre_network_lv"
_DICKERT_KINDS = (
    *("short-cable-single", "short-cable-multiple", "middle-cable-multiple"),
    *("middle-C&OHL-multiple", "long-cable-multiple", "long-C&OHL-multiple"),
)


def opened(source: str, notes: list[str]) -> PandapowerFile:
    if Path(source).exists() or source.lower().endswith(".json"):
        return PandapowerFile.read(Path(source))
    with using_pandapower("A network by its name"):
        import pandapower
        import simbench

        if source in (makers := pandapower_networks()):
            state = random.getstate()
            random.seed(0)  # Kerber's networks draw some of their cables.
            net = makers[source]()
            random.setstate(state)
            return PandapowerFile(pandapower.to_json(net), source)
        if source not in (codes := simbench.collect_all_simbench_codes()):
            raise InputError(
                f"{source!r} is neither a file, nor a network of pandapower's, nor a SimBench "
                f"code; {suggestion(source, [*makers, *codes])}"
            )
        net = simbench.get_simbench_net(source)
        profiles = net.pop("profiles")
        file = PandapowerFile(pandapower.to_json(net), source)
    notes.append("The data is SimBench's (simbench.de), under the Open Database License.")
    return file.with_profiles(profiles)


def pandapower_networks() -> dict[str, Callable[[], Any]]:
    """Returns what makes each of pandapower's low-voltage networks, by its name."""
    from pandapower import networks

    makers = {name.removeprefix("create_"): maker for name, maker in vars(networks).items()}
    found = {n: maker for n, maker in makers.items() if n.startswith(_PREFIXES) and callable(maker)}
    for kind, case in product(_DICKERT_KINDS, ("good", "average", "worse")):
        name = f"dickert_{kind}_{case}".replace("-", "_").replace("C&OHL", "overhead")
        found[name] = partial(makers["dickert_lv_network"], *kind.split("-"), case)
    return found
