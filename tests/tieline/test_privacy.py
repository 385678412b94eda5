"""Masked sums, judged by all that a central entity receives."""

import json
from base64 import b64decode
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
import yaml
from scipy import stats

from agents.ledger import LedgerFiles
from central_entity.mask_group import MaskGroup
from protocol.codec import Codec
from protocol.fields import BadMessageError
from protocol.hub import Hub
from protocol.masks.pairwise import NO_SALT, Masks
from protocol.messages import Hello, MaskCover, Masked, Order
from surrogates.model_file import read_model
from tests.support.audit import table
from tests.support.grids import metered, small
from tests.support.households import household_for
from tests.support.processes import steps_written, tieline, wait_for
from tieline import InputError, Results, load_scenario, run
from tieline.inputs.loading import BUILT_IN
from tieline.launch.bundles.masking import mask_groups, mask_keys
from tieline.launch.bundles.split import split

SUMS = {"privacy": "sums"}
STREETS = [{"name": "north", "households": 20}, {"name": "south", "households": 8}]


@pytest.fixture
def received(monkeypatch):
    """Each household's messages, as they reach its central entity."""
    found, receive = defaultdict(list), Hub._receive

    def record(hub, peer, frame, holder):
        if type(hub) is Hub:
            message = Codec(6, "float32").decode(frame)
            found[message.name if type(message) is Hello else hub.roster.name_of[peer]].append(
                message
            )
        receive(hub, peer, frame, holder)

    monkeypatch.setattr(Hub, "_receive", record)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kw", [0.0, 3.0])
def test_all_that_a_home_sends_looks_uniform_whatever_it_reads(tmp_path, received, kw):
    run(
        metered(tmp_path, np.full((8, 70), kw), time={"steps": 60}, network=SUMS),
        transport="memory",
    )
    assert len(received) == 8
    for hello, *rest in received.values():
        assert (hello.ratings, hello.extent) == (None, None)
        assert {type(message) for message in rest} == {Masked}
        words = np.array([np.frombuffer(m.words, "<u4") for m in rest if not m.round])
        for series in (*words.T, np.diff(words, axis=0).ravel(), np.diff(words).ravel()):
            assert stats.kstest(series / 2**32, "uniform").pvalue > 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["none", "self-consumption", "admm", "envelope", "broadcast"])
def test_the_sums_are_right_and_control_is_as_good(mode):
    tables = {"microgrid": STREETS, "control": {"forecast": "adaptive", "present": "own-meter"}}
    plain, masked = (run(small(**tables, network=n), mode, transport="memory") for n in ({}, SUMS))
    precision = 20 * masked.summary["settings"]["masked_range"] / 2**26
    for column in ("net_kw", "demand_kw"):
        own = masked.households.groupby(["step", "microgrid"])[column].sum()
        np.testing.assert_allclose(masked.microgrids[column], own, rtol=0, atol=precision)
    assert masked.cost - plain.cost < 0.02 * plain.summary["no_control_cost"]
    beside_rounds = [
        each.summary["household_messages"] - 2 * each.summary["household_rounds"]
        for each in (plain, masked)
    ]
    assert beside_rounds[0] == beside_rounds[1]


@pytest.mark.slow
def test_no_mask_is_used_twice_across_a_kill_and_resume_with_the_same_keys(tmp_path, monkeypatch):
    scenario, used, hide = small(microgrid=STREETS, network=SUMS), [], Masks.hide
    keys = mask_keys(scenario)
    monkeypatch.setattr("tieline.launch.bundles.split.mask_keys", lambda *_: keys)

    def record(masks, numbers, *turn):
        used.append(hide(masks, np.zeros(3), *turn))
        if len(used) in (100, 150, 700):
            raise ZeroDivisionError
        return hide(masks, numbers, *turn)

    monkeypatch.setattr(Masks, "hide", record)
    for _ in range(4):
        with suppress(ZeroDivisionError):
            run(scenario, "admm", transport="memory", out=tmp_path, resume=True)
    assert Results(tmp_path).summary["complete"]
    assert len(set(used)) == len(used) > 700


def test_a_home_refuses_what_would_give_it_away(tmp_path):
    scenario = small(microgrid=STREETS[1:], line=[], network=SUMS)
    settings, home, keys = scenario.settings("admm"), scenario.homes[0], mask_keys(scenario)

    def started(files):
        ledger = files.ledgers[home.name]
        household = household_for(home, ledger, settings, keys[home.name])[0]
        return household, household.hello("").salt

    def answers(step, serial, members, own=None):
        salts = (own or salt) + b"x" * 16 * (members - 1) + NO_SALT * (8 - members)
        return bool(household.handle(Order(step, cover=MaskCover(serial, salts))).words)

    with closing(LedgerFiles(tmp_path / "a.csv", [home], settings)) as files:
        household, salt = started(files)
        assert answers(0, 1, 8)
        signal = Order(0, 1, [0.0] * 6, fresh=True)
        assert household.handle(signal).words
        with pytest.raises(BadMessageError, match="no new mask"):
            household.handle(signal)
        assert not answers(0, 1, 8), "a serial comes again"
        assert not answers(0, 2, 7), "the same step among other members"
        assert not answers(1, 3, 4), "too few members"
        assert answers(2, 4, 7)
    with closing(LedgerFiles(tmp_path / "a.csv", [home], settings)) as files:
        old, (household, salt) = salt, started(files)
        assert not answers(2, 1, 7, old), "the salt of an earlier connection"
        assert not answers(2, 2, 8), "other members after a restart"
        assert answers(2, 3, 7)


def test_a_home_that_comes_and_goes_changes_its_group_ever_more_seldom():
    names = list("abcdefgh")
    group, sizes = MaskGroup(names), []
    for step in range(400):
        group.choose({name: Hello(1, name, "", None, None, b"s" * 16) for name in names})
        group.note(names[step % 2 :])
        sizes.append(len(group.members))
    assert np.count_nonzero(np.diff(sizes[:100])) > np.count_nonzero(np.diff(sizes[300:]))
    assert sizes[300:].count(7) > 85


@pytest.mark.parametrize(("homes", "batteries"), [(8, 3), (19, 0), (45, 4), (45, 7), (203, 150)])
@pytest.mark.parametrize("secret", [b"", b"secret"])
def test_no_group_is_small_or_has_a_lone_battery(tmp_path, homes, batteries, secret):
    rows = [f"h{n},{int(n < batteries)},1,1" for n in range(homes)]
    header = "household,capacity_kwh,max_charge_kw,max_discharge_kw"
    (tmp_path / "b.csv").write_text("\n".join([header, *rows]))
    scenario = metered(tmp_path, np.ones((homes, 12)), network=SUMS)
    text = scenario.path.read_text().replace("spread = 0.3\nseed = 1", 'path = "b.csv"')
    scenario.path.write_text(text)
    groups = mask_groups(replace(load_scenario(scenario.path), secret=secret), "street")
    assert sum(map(len, groups)) == homes
    assert not any(set(one) & set(other) for one, other in combinations(groups, 2))
    for group in groups:
        assert 8 <= len(group) <= 20
        assert sum(int(name[1:]) < batteries for name in group) not in (1, 2)


@pytest.mark.parametrize(
    ("mode", "tables", "cause"),
    [
        ("central", {"microgrid": STREETS}, "its own figures"),
        ("broadcast", {}, "north has too few homes"),
        ("rbf", {"microgrid": STREETS, "surrogate": {"features": "paper"}}, "each home's charge"),
    ],
)
def test_what_cannot_be_private_is_refused(mode, tables, cause):
    with pytest.raises(InputError, match=cause):
        run(small(network=SUMS, **tables), mode)


@pytest.mark.slow
def test_a_deployed_home_keeps_its_own_key_and_its_group_goes_on_without_it(deploy, tmp_path):
    public = tieline("keygen", key := tmp_path / "my.key").stdout.strip()
    assert "never replaced" in tieline("keygen", key, status=2).stderr
    grid = deploy(
        *("--insecure", f"--public-key=home-01={public}"),
        mode="broadcast",
        time={"steps": 40},
        microgrid=[{"name": name, "households": 8} for name in ("north", "south")],
        network=SUMS | {"pace_seconds": 0.4, "timeout_seconds": 3},
    )
    secret, (mine, *others) = json.loads(key.read_text())["secret"], grid.bundles("north")
    assert not any(secret in path.read_text() for path in grid.folder.glob("*.*"))
    assert "--key" in tieline("household", mine, status=2).stderr
    nodes = [grid.operator(), grid.entity("north"), grid.entity("south")]
    nodes.append(grid.households([*others, *grid.bundles("south")]))
    own = grid.households([mine], "--key", key)
    wait_for(lambda: steps_written(grid.results) > 2)
    own.kill()
    wait_for(lambda: steps_written(grid.results) > 12)
    nodes.append(grid.households([mine], "--key", key))
    for node in nodes:
        node.ends()
    heard = table(grid.results, "microgrids").query("microgrid == 'north'")["households"]
    assert heard[heard.diff() != 0].tolist() == [8, 0, 7, 8]
    assert (heard == 0).sum() == 3
    assert Results(grid.results).summary["unread_homes"] >= 21
    assert "lacked a partner" in nodes[0].log


def deployed(folder, capacities, *options, mode="broadcast"):
    """Deploys a masked street whose homes have batteries of these sizes. Returns its folder."""
    rows = [f"h{n},{kwh},1,1" for n, kwh in enumerate(capacities)]
    path = metered(folder, np.ones((len(rows), 12)), network=SUMS).path
    header = "household,capacity_kwh,max_charge_kw,max_discharge_kw"
    (folder / "b.csv").write_text("\n".join([header, *rows]))
    path.write_text(path.read_text().replace("spread = 0.3\nseed = 1", 'path = "b.csv"'))
    tieline("deploy", path, "--mode", mode, "--out", folder / "grid", *options)
    return folder / "grid"


@pytest.mark.slow
def test_neither_the_groups_nor_the_digest_of_a_deployment_follow_from_its_batteries(tmp_path):
    capacities = [5 * (n in (0, 7, 11, 20)) for n in range(40)]
    first, second = (
        json.loads(
            (deployed(tmp_path / name, capacities) / "central-entity.street.json").read_text()
        )
        for name in "ab"
    )
    assert first["settings"]["scenario"] != second["settings"]["scenario"]
    assert first["mask_groups"] != second["mask_groups"]
    for group in first["mask_groups"]:
        assert group == sorted(group, key=first["households"].index)


def test_a_deployed_model_has_no_digest_of_its_batteries():
    model = read_model((BUILT_IN / "rbf.npz").read_bytes(), "rbf")
    scenario = load_scenario(network=SUMS).sealed()
    bundles = split(scenario, "rbf", model, ["127.0.0.1:1"] * 5, encrypted=False)
    sent = read_model(b64decode(bundles.entities[0].model), "the bundle")
    digest = model.description.fits[0].fleet
    assert digest not in sent.description.model_dump_json() + bundles.operator.text()


@pytest.mark.slow
def test_no_container_mounts_the_rows_of_another(tmp_path):
    grid = deployed(tmp_path, [5] * 8, "--container-per-household")
    services = yaml.safe_load((grid / "docker-compose.yml").read_text())["services"]
    mounts = [grid / each.split(":")[0] for own in services.values() for each in own["volumes"]]
    assert sum(path.is_dir() for path in mounts) == 9
    assert not any(one.is_relative_to(other) for one, other in permutations(mounts, 2))
