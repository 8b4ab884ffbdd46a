import numpy as np
import pandas as pd
import planted_amounts as planted
import pytest
import statsmodels.api as sm
from cli.test_analyze import run
from planted_amounts import DRUG, MATRIX, STANDARD, quantified

from napari_msi import core as msi

NO_BRIDGE = "ignore:No internal standard bridges"


@pytest.fixture(scope="module")
def made():
    return planted.slide()


@pytest.fixture(scope="module")
def real(shared):
    def read(name):
        path = shared / "quantities" / f"dihome_{name}.npz"
        return msi.extract_features(msi.open_table(path, pixel_size=50), normalize=None), np.load(
            path
        )

    (features, data), lung = read("calibration"), read("lung")
    spots = np.append(data["label_names"], "")[data["labels"]]
    return features, spots, dict(zip(data["label_names"], data["amounts"], strict=True)), lung


def test_the_published_line_and_its_spots(real):
    features, spots, amounts, _ = real
    found = msi.quantify(features, 313.2, spots, amounts, curve="linear")
    table = found.standards
    assert found.slope == pytest.approx(339_782, rel=0.01) and table["used"].sum() == 21
    x = table["amount"] / table["pixels"]
    theirs = sm.WLS(table["response"], sm.add_constant(x), 1 / x).fit().params
    np.testing.assert_allclose([found.intercept, found.slope], theirs)
    assert table["note"].str.startswith("off").equals((table["recovery"] - 1).abs() > 0.3)
    overlap = pd.crosstab(spots, msi.find_spots(features, 313.2)).drop(index="")
    assert overlap.shape == (21, 32) and overlap.idxmax(axis=1).is_unique
    assert (overlap.max(axis=1).to_numpy() > 0.95 * table["pixels"]).all()


@pytest.mark.filterwarnings(NO_BRIDGE)
@pytest.mark.parametrize("curve", ["linear", "auto"])
def test_the_real_lung_lies_below_the_limit(real, curve):
    features, spots, amounts, (lung, data) = real
    with pytest.warns(msi.InputWarning, match="tissue lies below the limit"):
        found = msi.quantify(features, 313.2, spots, amounts, curve=curve).apply(lung)
    table = found.by(np.append(data["region_names"], "")[data["region"]])
    assert len(table) == 12 and table[["amount", "low", "per_mm2"]].isna().all(axis=None)
    assert table["result"].str.startswith("< ").all() and (found.standards["recovered"] >= 0).all()
    assert np.nanmin(found.image()) >= found.limits["quantification"] > 0


@pytest.mark.parametrize("response", planted.RESPONSES)
def test_a_response_that_bends_over_four_decades(response):
    made = planted.slide(1, response, decades=4, n_levels=9, scatter=0.15)
    found = quantified(made)
    assert found.curve == ("linear" if response == "line" else "saturating")
    used = found.standards.query("used and amount > 0")
    assert (used["recovered"] / used["amount"]).between(0.65, 1.35).all()
    assert used["amount"].max() / used["amount"].min() > 999
    np.testing.assert_allclose(found.by(made.regions)["amount"], list(made.truth.values()), 0.25)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    slides = (planted.slide(seed, radius=3) for seed in range(200))
    shares = np.mean([planted.covered(one, quantified(one)) for one in slides], axis=0)
    assert (shares >= 0.9).all() and (shares <= 0.99).all()


def test_an_internal_standard_undoes_suppression():
    made = planted.slide(suppression=3)
    truth = list(made.truth.values())
    assert quantified(made).by(made.regions)["amount"][2] < 0.5 * truth[2]
    found = quantified(made, internal_standard=STANDARD)
    np.testing.assert_allclose(found.by(made.regions)["amount"], truth, rtol=0.1)
    # A ratio of the whole tissue's sums would weigh the least suppressed region most.
    whole = found.by(made.regions != "")["amount"].item()
    assert whole == pytest.approx(np.mean(truth), rel=0.1)


@pytest.mark.parametrize("normalize", ["tic", MATRIX])
def test_the_normalisation_is_undone_unless_it_is_wanted(made, normalize):
    other = planted.slide(normalize=normalize)
    found = quantified(other)
    np.testing.assert_allclose(found.image(), quantified(made).image(), rtol=1e-4)
    assert "undone" in found.summary()
    if normalize == MATRIX:
        assert "normalised" in quantified(other, raw=False).summary()


def test_a_failed_spot_is_dropped_only_by_auto(made):
    amounts = made.amounts | {"B6": 4 * made.amounts["B6"]}
    found = msi.quantify(made.features, DRUG, made.spots, amounts)
    assert found.standards.query("not used")["name"].tolist() == ["B6"]
    by_hand = msi.quantify(made.features, DRUG, made.spots, amounts | {"B6": None}, without=["B6"])
    assert found.slope == pytest.approx(by_hand.slope) and "1 were dropped" in found.summary()
    assert (
        msi.quantify(made.features, DRUG, made.spots, amounts, curve="linear")
        .standards["used"]
        .all()
    )


def test_values_outside_the_limits_are_never_numbers(made, tmp_path):
    high = [name for name, amount in made.amounts.items() if amount > 200]
    found = quantified(made, without=high, regions=made.regions)
    assert found.table["status"].tolist() == ["quantified", "quantified", "above the range"]
    assert found.table["result"][2].startswith("> ") and np.isnan(found.table["per_mm2"][2])
    msi.export_table(tmp_path / "a.csv", found)
    pixels = pd.read_csv(tmp_path / "a.csv")
    assert pixels["amount"].notna().equals(pixels["amount_status"] == "quantified")
    assert pixels["amount"].dropna().between(*list(found.limits.values())[1:]).all()
    bare = pixels["amount_status"][(made.spots == "") & (made.regions == "")]
    assert bare.str.startswith("below").all()


def test_units_of_area_mass_and_homogenates(made):
    found = quantified(made, thickness=10, density=1.25)
    table = found.by(made.regions)
    np.testing.assert_allclose(table["per_mm2"], table["amount"] * 400)
    np.testing.assert_allclose(table["per_g"], table["amount"] / (50e-4**2 * 10e-4 * 1.25))
    np.testing.assert_allclose(found.image(per="mm2"), 400 * found.image())
    own = found.standards.set_index("name")
    typed = (own["amount"] / own["pixels"]).map("{:.6f} ug/mg".format).str.replace(".", ",")
    found = msi.quantify(made.features, DRUG, made.spots, typed)
    table = found.by(made.regions)
    np.testing.assert_allclose(table["amount"], list(made.truth.values()), rtol=0.1)
    np.testing.assert_allclose(table["per_g"], 1000 * table["amount"])
    assert found.unit == "µg/mg" and "per_mm2" not in table
    with pytest.raises(msi.InputError, match="thickness and density"):
        found.image(per="mm2")


def test_a_calibration_is_carried_to_another_run(made):
    other, truth = planted.slide(1, gain=2), list(made.truth.values())
    with pytest.warns(msi.InputWarning, match="No internal standard bridges"):
        assert (
            quantified(made).apply(other.features).by(other.regions)["amount"][0] > 1.7 * truth[0]
        )
    found = quantified(made, internal_standard=STANDARD)
    same = found.apply(other.features).by(other.regions)
    np.testing.assert_allclose(same["amount"], truth, rtol=0.1)
    coarse = planted.slide(1, gain=2, pixel_size=100).features
    with pytest.raises(msi.InputError, match="4 times the area"):
        found.apply(coarse)
    for per, column in (("area", "per_mm2"), ("pixel", "amount")):
        applied = found.apply(coarse, response_per=per)
        np.testing.assert_allclose(applied.by(other.regions)[column], same[column])
        assert f"amount per {per}" in applied.summary()


def test_amounts_are_compared_between_groups(made):
    x, found = made.features.pixels["x"], quantified(made)
    groups = np.where(made.regions == "b", "", made.regions)
    compared = msi.compare_groups(found, groups, subjects=x // 14, control="a")
    change = np.log2(made.truth["c"] / made.truth["a"])
    assert compared.table["log2_fold_change"].item() == pytest.approx(change, abs=0.1)
    assert compared.table["mz"].item() == DRUG and "pg/mm²" in compared.summary()
    np.testing.assert_allclose(compared.means[DRUG][:3], 400 * made.truth["a"], rtol=0.1)
    is_bare = (made.regions == "") & (x < 42)
    with pytest.warns(msi.InputWarning, match="outside the limits"):
        compared = msi.compare_groups(found, np.where(is_bare, "bare", groups), subjects=x // 14)
    assert compared.means[DRUG].min() == pytest.approx(400 * found.limits["quantification"])
    assert compared.table["note"].str.contains("outside the limits").all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda given: {name: min(one, 20) for name, one in given.items()}, "too few levels"),
        (lambda given: {name: 1000 - one for name, one in given.items()}, "does not rise"),
        (lambda given: given | {"A3": None}, "'A3' have no amount"),
        (lambda given: list(given.values())[1:], "Give an amount for each"),
        (lambda given: given | {"A3": "2 ng"}, "mixed units"),
        (lambda given: given | {"A3": -1}, "spot 'A3' is '-1'"),
        (lambda given: given | {"A3": "1,000"}, "spot 'A3' is '1,000'"),
    ],
)
def test_bad_amounts_are_refused_with_their_cause(made, change, cause):
    with pytest.raises(msi.InputError, match=cause):
        msi.quantify(made.features, DRUG, made.spots, change(made.amounts))


def test_a_missing_or_flat_ion_is_refused(made):
    with pytest.raises(msi.InputError, match="no feature at m/z 123"):
        msi.quantify(made.features, 123, made.spots, made.amounts)
    with pytest.raises(msi.InputError, match="does not rise"):
        msi.quantify(made.features, MATRIX, made.spots, made.amounts)


@pytest.mark.parametrize("radius", [4, 9])
@pytest.mark.parametrize("is_cut_out", [False, True])
def test_spots_are_found_beside_the_tissue(radius, is_cut_out):
    made = planted.slide(radius, blank=False, radius=radius)
    is_measured = (made.spots != "") | (made.regions != "") | (not is_cut_out)
    found = msi.find_spots(made.features.subset(is_measured), DRUG).astype(object).fillna("")
    assert set(found) == set(made.spots) and (found == made.spots[is_measured]).mean() > 0.97


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::napari_msi.core.InputWarning")
def test_the_command_finds_the_spots_and_applies_the_curve(tmp_path):
    for seed in range(2):
        made = planted.slide(seed, blank=False)
        table = made.features.pixels[["x", "y"]].assign(part=made.regions)
        table.join(pd.DataFrame(made.features.intensities, columns=made.features.mz)).to_csv(
            tmp_path / f"{seed}.csv", index=False
        )
    lines = [f"{name};{amount:.3f}".replace(".", ",") for name, amount in made.amounts.items()]
    (tmp_path / "a.csv").write_text("\n".join(["Spot;Amount (ng)", *lines]))
    flags = ["--mz", DRUG, "--amounts", tmp_path / "a.csv", "--pixel-size", 50, "--regions", "part"]
    flags += ["--apply", tmp_path / "1.csv", "--out", tmp_path / "out"]
    result = run("quantify", tmp_path / "0.csv", *flags)
    assert result.exit_code == 0 and "ng/mm²" in result.stdout, result.stderr
    table = pd.read_csv(tmp_path / "out" / "amounts.csv")
    np.testing.assert_allclose(table["amount"], list(made.truth.values()), rtol=0.1)
    found = msi.load(tmp_path / "out" / "analysis.h5ad")[1]["amounts"]
    np.testing.assert_allclose(found.table["high"], table["high"])
