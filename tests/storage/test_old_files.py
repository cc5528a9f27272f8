"""What a released version saved opens whole. Never write the fixtures again.

Rows and the models' predictions are exact. Answers come from today's estimator, so a supported
bound may move by up to one of its stored standard errors.
"""

import json
import pickle
import warnings
import zipfile
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from checkout import FIXTURES
from expected import (
    FEW_CLUSTERS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LEVERED_SLOPE,
    LITTLE_SUPPORT,
    OTHER_METHOD,
    PAPER_BANDWIDTH,
    POOR_FIT,
    STOPS_AT_EXTREME,
    allows,
)
from saved_fits import SAVED, answers, name_of
from tests.fixtures.make_predictions import predictions

# The saved fits are tiny, and are asked about Γ = 8.
pytestmark = allows(
    FEW_CLUSTERS, FEW_DRAWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, OTHER_METHOD, STOPS_AT_EXTREME
)
FORMATS = ("format1", "format2")


def assert_same(frame, stored):
    old = pd.DataFrame(stored)
    pd.testing.assert_frame_equal(frame[old.columns], old, check_dtype=False, rtol=1e-5)


def assert_near(frame, stored, is_old_cap=False, point_masses=(), is_old_panel=False):
    old = pd.DataFrame(stored)
    if "row" in old:  # a prediction
        assert_same(frame, stored)
    if "se_lower" not in old:
        return
    compared = frame["supported"] & old["supported"]
    if is_old_cap:  # whose bounds above Γ = 1 were wrong
        compared &= old["gamma"] == 1
    # Bounds that were not sharp have narrowed.
    narrowed = old.filter(["dose", "reference"]).isin(point_masses).any(axis=1) & (old["gamma"] > 1)
    # A panel's groups now have their own effects, whose error widens their bounds.
    widened = (old["gamma"] > 1) & (is_old_panel and "group" in old)
    assert frame["gamma"].tolist() == old["gamma"].tolist()
    for side, outwards in (("lower", -1), ("upper", 1)):
        moves = outwards * (frame[side] - old[side])
        moves = moves.where(narrowed, moves.abs()).mask(widened, -moves)
        assert (moves <= old[f"se_{side}"] + 1e-9)[compared].all()


def assert_stored_answers(results, path):
    questions = json.loads(path.with_suffix(".json").read_text())
    assert len(questions) >= 7
    for question in questions:
        arguments = question["arguments"]
        for kind, values in arguments.get("effect", {}).items():
            arguments["effect"] = getattr(sb, kind)(**values)
        found = getattr(results, question["member"])(**arguments)
        is_old_cap = isinstance(arguments.get("effect"), sb.Cap) and path.parent.name in FORMATS
        is_old_panel = bool(results._fit.sample.absorbed) and path.parent.name != "format4"
        atoms = results._fit.scaled.axis.atoms
        assert_near(found, question["answer"], is_old_cap, atoms, is_old_panel)


def stored_rows(path):
    """The first table's, read with none of the package's code."""
    samples = []

    def keep(node):
        if "dose_limits" in node:
            samples.append(node)
        return node

    with zipfile.ZipFile(path) as archive:
        json.loads(archive.read("fit.json"), object_hook=keep)
        arrays = {name: samples[0][name]["array"] for name in ("outcome", "dose", "rows")}
        arrays["design_matrix"] = samples[0].get("design_matrix", samples[0].get("design"))["array"]
        return {name: np.load(archive.open(f"arrays/{x}.npy")) for name, x in arrays.items()}


def opened(path):
    """Formats 1 to 3 are of other methods, and record no finding."""
    if path.parent.name == "format4":
        results = sb.load(path)
        assert results.recorded.version == "0.4.0"
        assert_near(results.effect(), results.recorded.finding)
        return results
    release = f"0.{path.parent.name[-1]}.0"
    with pytest.warns(sb.SharpboundsWarning, match=f"open it with sharpbounds {release}") as said:
        results = sb.load(path)
    assert len(said) == 1 and results.recorded is None
    return results


def stored_predictions():
    of_format_4 = json.loads((FIXTURES / "format4" / "predictions.json").read_text())
    return json.loads((FIXTURES / "predictions.json").read_text()) | dict(of_format_4)


@allows(HEAVY_TAIL)
@pytest.mark.parametrize("path", SAVED, ids=name_of)
def test_a_file_keeps_its_rows_and_its_models_also_when_saved_again(path, tmp_path):
    results = opened(path)
    results.save(tmp_path / "again")
    with warnings.catch_warnings(action="error"):
        again = sb.load(tmp_path / "again")
    expected = stored_predictions()[name_of(path)]
    for each in (results, again):
        for name, values in stored_rows(path).items():
            assert np.array_equal(getattr(each._fit.sample, name), values)
        for name, values in predictions(each).items():
            assert values == pytest.approx(expected[name], rel=1e-6, abs=1e-7)


@allows(HEAVY_TAIL, LEVERED_SLOPE, PAPER_BANDWIDTH, POOR_FIT, "Too few of the doses have support")
@pytest.mark.parametrize("path", SAVED, ids=name_of)
def test_a_files_answers_are_near_those_stored(path):
    assert_stored_answers(sb.load(path), path)


@pytest.mark.parametrize("folder", [*FORMATS, "format3", "format4"])
def test_a_pickle(folder):
    path = FIXTURES / folder / "survey.pickle"
    assert_stored_answers(pickle.loads(path.read_bytes()), path)


@pytest.mark.parametrize("name", ["format1", "format1-bootstrap", "format1-boosting"])
@allows(HEAVY_TAIL, PAPER_BANDWIDTH, POOR_FIT)
def test_format_1_with_networks_and_boosting(name):
    expected = json.loads((FIXTURES / f"{name}.json").read_text())
    results = sb.load(FIXTURES / f"{name}.sharpbounds")
    for key, frame in answers(results, pd.DataFrame(expected["newdata"])).items():
        # A named estimator is trained again to predict, so that answer follows scikit-learn.
        if (name, key) != ("format1-boosting", "predictions"):
            assert_near(frame, expected[key])


@pytest.mark.parametrize("folder", FORMATS)
def test_pickles_of_a_model_a_summary_and_a_critical_gamma(folder):
    (model, *others), texts = pickle.loads((FIXTURES / folder / "others.pickle").read_bytes())
    assert [str(each) for each in others] == texts[1:]
    assert others[0].as_latex() and others[0].as_html() and others[0].as_csv()
    fitted = model.fit(outcome_learner="linear", dose_learner="linear")
    then = [float(word) for word in texts[0].split()[-2:]]
    assert fitted.conf_int(gamma=1, doses=0).to_numpy()[0] == pytest.approx(then, abs=0.15)
    assert len(fitted.predict({"a": [0], "b": [0], "g": ["u"]}, gamma=1, doses=0)) == 1


@pytest.fixture
def objects():
    return pickle.loads((FIXTURES / "format2" / "objects.pickle").read_bytes())


def test_pickled_effects_are_todays_and_keep_their_answers(objects):
    fit = sb.load(FIXTURES / "format2" / "survey.sharpbounds")
    todays = sb.Slope(), sb.Shift(0.2, times=0.9), sb.Cap(0.5, -1)
    for (effect, answer), same in zip(objects["effects"], todays, strict=True):
        assert effect == same and hash(effect) == hash(same) and asdict(effect) == asdict(same)
        assert_near(fit.effect(effect), answer, isinstance(effect, sb.Cap))


def test_pickled_designs_keep_their_samples_and_true_bounds(objects):
    kinds = sb.datasets.PaperDesign, sb.datasets.SkewedDesign
    for (design, sample, bounds), kind in zip(objects["designs"], kinds, strict=True):
        assert type(design) is kind
        assert_same(design.sample(3, seed=1), sample)
        assert_same(design.true_bounds(1, gamma=2), bounds)


def test_a_pickled_comparison_keeps_its_exports(objects):
    comparison, exports = objects["comparison"]
    assert len(exports) == 4
    today = {name: getattr(comparison, name)() for name in exports}
    for command in (r"\begin", r"\end"):  # its paragraphs have since been kept within the margin
        today["as_latex"] = today["as_latex"].replace(command + "{sloppypar}", "")
    assert today == exports


@allows(POOR_FIT)
def test_a_pickled_predicted_law_serves_a_learner(objects, table):
    class Constant:
        def fit(self, features, target, weights):
            pass

        def predict_law(self, features):
            return objects["predicted"]

    table = table.assign(y=table["y"].mask(table["b"] > 0.84, 10))
    fit = sb.apo_bounds("y ~ t", table, outcome_learner=Constant(), dose_learner="linear", doses=0)
    mean = 0.2 * 10 + 0.3 * 9 + 0.5 * 11
    assert fit.predict(table[:1], gamma=1)["estimate"].item() == pytest.approx(mean)


def test_pickled_effects_and_tables_of_format_3():
    objects = pickle.loads((FIXTURES / "format3" / "objects.pickle").read_bytes())
    fit = sb.load(FIXTURES / "format3" / "survey.sharpbounds")
    assert len(objects["effects"]) == 3 and len(objects["texts"]) == 4
    for effect, answer in objects["effects"]:
        assert_near(fit.effect(effect), answer)
    for shown, text in objects["texts"]:
        assert str(shown) == text


def test_pickled_effects_tables_and_models_of_format_4():
    objects = pickle.loads((FIXTURES / "format4" / "objects.pickle").read_bytes())
    fit = sb.load(FIXTURES / "format4" / "levels.sharpbounds")
    effect, answer = objects["effect"]
    assert effect == sb.Difference(reference="middle")
    assert_near(fit.effect(effect, gamma=1), answer)
    assert_near(objects["model"].fit(folds=2).effect(effect, gamma=1), answer)
    assert len(objects["texts"]) == 4
    for shown, text in objects["texts"]:
        assert str(shown) == text
