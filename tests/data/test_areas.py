"""Tables of people whose dose, and some of whose covariates, are those of their area."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from expected import FEW_CLUSTERS, allows
from simulated import LINEAR, words

pytestmark = allows(FEW_CLUSTERS)
FORMULA = "y ~ t | income + density + age"


def people(n_areas, size, seed=0):
    random = np.random.default_rng(seed)
    area = random.permutation(np.arange(n_areas * size) % n_areas)
    income, density, surprise, shock = random.standard_normal((4, n_areas))[:, area]
    age, noise = random.standard_normal((2, len(area)))
    t = 0.5 * income + surprise
    y = 0.1 * t + income + age + 0.5 * shock + noise
    columns = {"y": y, "t": t, "income": income, "density": density, "age": age, "area": area}
    return pd.DataFrame(columns)


def clustered_least_squares(table):
    model = smf.ols("y ~ t + income + density + age", table)
    return model.fit(cov_type="cluster", cov_kwds={"groups": table["area"]})


@pytest.mark.parametrize("rounded", [[], ["income", "density"]])
@pytest.mark.parametrize("shape", [(60, 20), (400, 2)])
def test_areas_that_are_not_named_are_clustered_by(shape, rounded):
    table = people(*shape).round(dict.fromkeys(rounded, 1))
    results = sb.apo_bounds(FORMULA, table)
    named = sb.apo_bounds(FORMULA, table, clusters="area").effect(gamma=1).iloc[0]
    row = results.effect(gamma=1).iloc[0]
    assert results._fit.sample.n_clusters == shape[0]
    assert row["estimate"] == pytest.approx(named["estimate"], abs=0.3 * named["se_lower"])
    assert row["se_lower"] == pytest.approx(clustered_least_squares(table).bse["t"], rel=0.25)
    assert "as within an area" in words(results)


def test_a_treatment_that_whole_areas_get_is_not_taken_for_a_function_of_their_traits():
    table = people(200, 8).eval("t = t > 0")
    row = sb.apo_bounds(FORMULA, table).effect(gamma=1).iloc[0]
    plain = clustered_least_squares(table.astype(float))
    assert row["estimate"] == pytest.approx(plain.params["t"], abs=plain.bse["t"])
    assert row["se_lower"] == pytest.approx(plain.bse["t"], rel=0.25)


def test_the_search_does_not_learn_the_doses_of_a_few_clusters_by_heart():
    ratios = []
    for seed in range(8):
        table = people(30, 20, seed)
        row = sb.apo_bounds(FORMULA, table, clusters="area").effect(gamma=1).iloc[0]
        ratios.append(row["se_lower"] / clustered_least_squares(table).bse["t"])
    assert np.mean(ratios) < 1.35  # leaving clusters out in turn adds about a fifth


@pytest.mark.parametrize(
    "rule",
    [
        lambda age, sex: np.array([1, 3, 2, 5, 4])[(age - 20) // 10],
        lambda age, sex: np.maximum(age - 40, 0) * sex,
    ],
)
def test_a_dose_that_is_set_by_age_is_refused_and_not_taken_for_an_areas(rule):
    random = np.random.default_rng(0)
    age, sex = random.integers(20, 70, 2000), random.integers(0, 2, 2000)
    table = pd.DataFrame(
        {"y": random.normal(size=2000), "t": rule(age, sex), "age": age, "sex": sex}
    )
    with pytest.raises(sb.InputError, match="is a function of the covariates"):
        sb.apo_bounds("y ~ t | age + sex", table)


def smoking(random, n):
    """Those who never smoked share a dose of 0, and 0 pack-years."""
    cigarettes = random.choice([0, 5, 10, 15, 20, 30, 40], n, p=[0.52, *[0.08] * 6])
    return cigarettes, cigarettes * random.integers(1, 45, n) / 20


def schooling(random, n):
    """Experience is worked out from age and schooling, so it has few values at each age."""
    age = random.integers(25, 60, n)
    return age - 6 - random.choice([10, 12, 14, 16], n), age


def pension(random, n):
    age = random.integers(50, 80, n)
    return random.random(n) < np.where(age >= 65, 0.9, 0.1), age


@allows("little support", "leaves confounding")
@pytest.mark.parametrize("draw", [smoking, schooling, pension])
def test_values_that_people_share_by_chance_make_no_areas(draw):
    random = np.random.default_rng(0)
    t, x = draw(random, 2000)
    table = pd.DataFrame({"y": random.standard_normal(2000), "t": t, "x": x})
    assert sb.apo_bounds("y ~ t | x", table, **LINEAR)._fit.sample.n_clusters is None
