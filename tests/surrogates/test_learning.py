import io
import shutil
from datetime import datetime

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import tieline
from surrogates.fit_rbf import fit_rbf, solve_rbf
from surrogates.learned import Learned, affine, kernel
from surrogates.model_file import read_model
from surrogates.samples import Samples
from tests.support import processes
from tests.support.audit import assert_sound
from tests.support.grids import small, write_scenario
from tieline import InputError

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("learning")]
SCENARIO = small(surrogate={"training_days": 7})


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    pytest.importorskip("torch")
    folder = tmp_path_factory.mktemp("models")
    return folder, tieline.train(SCENARIO, out=folder)


def test_the_command_ends_without_a_complaint_from_torch(tmp_path):
    pytest.importorskip("torch")
    path = write_scenario(tmp_path, surrogate={"training_days": 1})
    done = processes.tieline("train", path, "--modes=nn", "--out", tmp_path / "models")
    assert (tmp_path / "models/nn.npz").exists()
    assert "leaked" not in done.stderr


def test_both_kinds_beat_an_affine_fit_of_the_map_on_unseen_samples(trained, tmp_path):
    unaided = tieline.train(SCENARIO.replace(surrogate={"features": "mean"}), out=tmp_path)
    assert list(unaided["mode"]) == ["rbf", "rbf", "nn", "nn"]
    assert (unaided["error_kw"] < unaided["affine_error_kw"]).all(), unaided
    assert (trained[1]["error_kw"] < unaided["error_kw"]).all(), "the defaults do better still"


@pytest.mark.parametrize("mode", ["rbf", "nn"])
def test_a_run_iterates_on_the_models_answers(trained, tmp_path, mode):
    """The costs of Algorithm 1's iterations are made from the guesses alone."""

    def guessed_costs(mode, **options):
        results = tieline.run(SCENARIO, mode, transport="memory", steps=1, **options)
        return results.iterations["cost_before_exchange"][0]

    model = read_model((trained[0] / f"{mode}.npz").read_bytes(), "")
    for arrays in model.arrays:
        constant = arrays["tail"][0] if mode == "rbf" else arrays["bias2"]
        constant += 0.05
    (tmp_path / f"{mode}.npz").write_bytes(model.to_bytes())
    learned = guessed_costs(mode, models=trained[0])
    assert learned == pytest.approx(guessed_costs("envelope"), rel=0.2)
    assert learned != guessed_costs("envelope")
    assert guessed_costs(mode, models=tmp_path) != pytest.approx(learned, rel=0.05)


def test_training_ends_before_the_scenario_and_its_traffic_is_paid_back(trained):
    modes = ["admm", "rbf", "nn"]
    comparison = tieline.compare(SCENARIO, modes, models=trained[0], transport="memory", steps=24)
    gathering = comparison.runs["nn"].summary["model"]["gathering"]
    assert datetime.fromisoformat(gathering["end"]) == SCENARIO.time.start
    learned = comparison.table.set_index("mode").loc[modes[1:]]
    saved = (comparison.runs["admm"].summary["wire_bytes"] - learned["wire_bytes"]) / 24
    assert (learned["payback_steps"] == np.ceil(gathering["wire_bytes"] / saved)).all()
    assert (learned["share_of_gain"] > 0.99).all()
    assert not learned["fallback_steps"].any()


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"time": {"horizon": 7}}, "horizon is 6, not 7"),
        ({"time": {"step_minutes": 15}}, "step_minutes is 30, not 15"),
        ({"batteries": {"seed": 2}}, "another fleet of batteries in 'north'"),
    ],
)
def test_a_model_of_another_scenario_is_refused_by_name(trained, tables, cause):
    with pytest.raises(InputError, match=rf"rbf\.npz does not fit.*{cause}"):
        tieline.run(SCENARIO.replace(**tables), "rbf", models=trained[0])


def test_a_damaged_or_pickled_model_is_refused(trained, tmp_path):
    whole, pickled = (trained[0] / "nn.npz").read_bytes(), io.BytesIO()
    np.savez(pickled, description=np.array([print], dtype=object))
    for content in (b"", whole[:-40], pickled.getvalue()):
        with pytest.raises(InputError, match="no model file"):
            read_model(content, "nn.npz")
    shutil.copy(trained[0] / "nn.npz", tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        tieline.train(SCENARIO, out=tmp_path)


def test_the_papers_variant_trains_the_same_twice_and_replaces_one_microgrid(tmp_path):
    pytest.importorskip("torch")
    paper = {"features": "paper", "every": 25, "hidden": [10], "activation": "sigmoid"}
    scenario = small(
        surrogate=paper | {"microgrids": ["north"], "final": "cold", "training_days": 1}
    )
    first, second = (tieline.train(scenario, out=tmp_path / name) for name in "ab")
    assert first.equals(second)
    assert set(first["microgrid"]) == {"north"}
    model = read_model((tmp_path / "a" / "nn.npz").read_bytes(), "")
    assert model.arrays[0]["weight0"].shape == (6 + 4 + 6, 10)
    results = tieline.run(scenario, "nn", models=tmp_path / "a")
    assert_sound(results.folder, scenario)


def test_without_torch_compare_trains_rbf_keeps_it_and_names_the_extra(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("tieline.training.fitting.find_spec", lambda name: None)
    scenario = small(surrogate={"training_days": 1})
    comparison = tieline.compare(scenario, ["nn", "rbf"], out=tmp_path, transport="memory")
    assert list(comparison.runs) == ["rbf"]
    assert "`train` extra" in capsys.readouterr().err
    assert (tmp_path / "models" / "rbf.npz").exists()


def test_the_rbf_equals_scipys_interpolator():
    random = np.random.default_rng(0)
    centres, values, x = (random.normal(size=shape) for shape in ((40, 3), (40, 2), (9, 3)))
    weights, tail = solve_rbf(centres, values, 0.1)
    expected = RBFInterpolator(centres, values, kernel="cubic", smoothing=0.1, degree=1)(x)
    assert kernel(x, centres) @ weights + affine(x) @ tail == pytest.approx(expected)


def test_the_rbf_bears_duplicate_samples_and_constant_features():
    x = np.tile(np.linspace(0, 3, 30), 3)
    samples = Samples(np.column_stack([x, 2 * x, np.full(90, 7.0)]), np.sin(x)[:, None])
    learned = Learned("mean", "tanh", fit_rbf(samples, samples, every=1))
    assert learned.outputs(np.array([[1.05, 2.1, 7]])) == pytest.approx(np.sin(1.05), abs=1e-3)


def test_the_rbf_does_not_lean_on_tiny_differences_between_features():
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(2, 60, 1))
    samples = Samples(x + 1e-4 * random.normal(size=(60, 20)), x + 0.05 * noise)
    learned = Learned("mean", "tanh", fit_rbf(samples[:40], samples[40:], every=1))
    assert abs(learned.outputs(0.05 * random.normal(size=(9, 20)))).max() < 0.2
