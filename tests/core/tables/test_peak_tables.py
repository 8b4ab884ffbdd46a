import pickle
import tracemalloc
import zipfile

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from napari_msi import core as msi
from napari_msi.core.export.script import python_for

MZ = np.array([104.1, 184.073, 885.5499, 885.5512, 1200.0])
Y, X = np.nonzero(np.arange(24).reshape(4, 6) % 7)
VALUES = np.random.default_rng(0).integers(0, 40_000, (len(X), 5)) / 8 * (np.eye(len(X), 5) == 0)


def frame(names=MZ, **positions):
    left = pd.DataFrame(positions or {"x": X + 1, "y": Y + 1})
    return pd.concat([left, pd.DataFrame(VALUES, columns=list(names))], axis=1)


def check(section, pixel_size=None):
    features = msi.extract_features(section, normalize=None)
    np.testing.assert_array_equal(features.mz, MZ)
    np.testing.assert_array_equal(features.intensities, VALUES)
    np.testing.assert_array_equal(section.ion_image(885.5499)[Y, X], VALUES[:, 2])
    assert (section.shape, section.pixel_size) == ((4, 6), pixel_size)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="peaks.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


CSV = frame().to_csv(index=False)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16 tabs": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "mac lines": CSV.replace("\n", "\r"),
    "double spaced": CSV.replace("\n", "\r\r\n"),
    "european": EUROPEAN,
    "declared": f"sep=;\n{EUROPEAN}",
    "points above commas": CSV.replace(",", ";").split("\n")[0] + EUROPEAN[EUROPEAN.index("\n") :],
    "quoted commas": "\n".join('"' + r.replace(";", '","') + '"' for r in EUROPEAN.splitlines()),
    "titles": f"Brain 3, 2024, 50.00 µm;;\n# by Müller\n\n{EUROPEAN}".encode("cp1252"),
    "spaces": CSV.replace(",", " , "),
    "margins": ",,,\n" + "".join(f",{row},,\n" for row in CSV.splitlines()) + ",,,,\n",
    "empty zeros": frame().replace(0, np.nan).to_csv(index=False),
    "NA": frame().replace(0, np.nan).to_csv(index=False, na_rep="NA"),
    "thousands": frame().to_csv(index=False, sep="\t", float_format="{:,.4f}".format),
    "exponents": frame().to_csv(index=False, float_format="%.8E"),
    "pandas index": frame().to_csv(),
    "R": frame([f"X{mz}" for mz in MZ]).to_csv(sep=" ", index_label=False, quoting=2),
    "mz_": frame([f"mz_{mz}" for mz in MZ]).to_csv(index=False),
    "m/z": frame([f"m/z {mz}" for mz in MZ]).to_csv(index=False),
    "intervals": frame([f"{mz} m/z ± 10 ppm" for mz in MZ]).to_csv(index=False),
    "named": frame([f"PI 38:4 ({mz:.4f})" for mz in MZ]).to_csv(index=False),
    "named thousands": frame([f"m/z {mz:,.4f}" for mz in MZ]).to_csv(index=False, sep="\t"),
    "names through R": frame([f"PI.38.4..{mz:.4f}." for mz in MZ]).to_csv(index_label="X.1"),
    "reversed": frame().iloc[:, ::-1].to_csv(index=False),
    "other columns": frame(Region="cortex", X=X, Y=Y, TIC=VALUES.sum(axis=1)).to_csv(index=False),
    "named spots": frame(spot=[f"R00X{x:03}Y{y:03}" for x, y in zip(X, Y, strict=True)]).to_csv(
        index=False
    ),
    "ions in rows": pd.DataFrame(VALUES.T, columns=map("x{}_y{}".format, X, Y))
    .set_axis(pd.MultiIndex.from_product([["C2H6O"], MZ], names=["formula", "mz"]))
    .to_csv(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_section_however_it_is_saved(saved, spelling):
    check(msi.open_table(saved(SPELLINGS[spelling])))


def test_a_workbook_behind_its_cover_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"by": ["Kim"]}).to_excel(book, sheet_name="Notes")
        frame().to_excel(book, sheet_name="Peaks", startrow=2, startcol=1, index=False)
    check(msi.open_table(tmp_path / "a.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book["Peaks"]["D4"] = "=1-1"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(msi.InputWarning, match="formula in row 4"):
        check(msi.open_table(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npz(tmp_path, save, order):
    values = np.array(VALUES, ">f8", order=order)
    save(tmp_path / "a.npz", mz=MZ, intensities=values, x=X, y=Y, pixel_size=20, more=[{}])
    check(msi.open_table(tmp_path / "a.npz"), (20, 20))


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("style", ["columns", "names"])
def test_another_programs_anndata(tmp_path, kind, style):
    data = anndata.AnnData(kind(VALUES))
    if style == "columns":
        data.var["mz"], data.obs["x"], data.obs["y"] = MZ, 30.0 * X, 30.0 * Y
    else:
        data.var_names, data.obsm["spatial"] = [f"mz-{mz}" for mz in MZ], 30 * np.c_[X, Y]
    data.write_h5ad(tmp_path / "a.h5ad")
    check(msi.open_table(tmp_path / "a.h5ad"), (30, 30))


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame, sparse.coo_array, np.ndarray.tolist])
def test_from_table(kind):
    given = VALUES[:, ::-1].copy()
    section = msi.from_table(kind(given), mz=MZ[::-1], x=X, y=Y, pixel_size=(50, 20), name="a")
    given[:] = 0
    check(section, (50, 20))
    check(pickle.loads(pickle.dumps(section)), (50, 20))
    assert (section.name, section.path, section.is_profile) == ("a", None, False)


def test_profiles_are_picked_unless_the_user_says_otherwise():
    axis, rng = np.linspace(500, 520, 2001), np.random.default_rng(0)
    peaks = np.exp(-0.5 * ((axis - [[505], [517]]) / 0.03) ** 2)
    values = rng.uniform(50, 150, (len(X), 2)) @ peaks + rng.exponential(1, (len(X), len(axis)))
    picked = msi.extract_features(msi.from_table(values, axis, X, Y)).mz
    np.testing.assert_allclose(picked, [505, 517], atol=0.005)
    assert len(msi.extract_features(msi.from_table(values, axis, X, Y, profile=False)).mz) == 2001
    noise = rng.exponential(1, values.shape)
    assert len(msi.extract_features(msi.from_table(noise, axis, X, Y)).mz) == 2001


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("height", "width", "jitter", "decimals"),
    [(20, 20, 0, 6), (12.5, 12.5, 0, 0), (200, 25, 0, 3), (50, 50, 1.5, 0), (2.5, 2.5, 0.05, 3)],
)
def test_micrometres_become_a_grid(seed, height, width, jitter, decimals):
    rng = np.random.default_rng(seed)
    keep = rng.random((60, 300)) < 0.8
    keep[:, 100:140], keep[0, 0] = False, True
    y, x = np.nonzero(keep)
    stage = np.c_[x * width, y * height] + rng.uniform(-30000, 30000, 2)
    stage = np.round(stage + jitter * rng.normal(size=stage.shape), decimals).astype(np.float32)
    section = msi.from_table(np.ones((len(x), 1)), [500], *stage.T)
    np.testing.assert_array_equal(section.coordinates[:, :2], np.c_[x, y] + 1)
    np.testing.assert_allclose(section.pixel_size, (height, width), rtol=2e-3)


@pytest.mark.parametrize("offset", [0.1, 0.5, 0.77])
def test_regions_with_rasters_of_their_own_stay_whole(offset):
    y, x = np.indices((10, 10)).reshape(2, -1)
    x, y = np.r_[x, x + 15 + offset], np.r_[y, y + 3 + offset]
    section = msi.from_table(np.ones((200, 1)), [500], 20 * x, 20 * y)
    first, second = np.split(section.coordinates, 2)
    assert section.pixel_size == (20, 20)
    assert len(np.unique(second - first, axis=0)) == 1


@pytest.mark.parametrize(
    ("positions", "size"),
    [
        ({"x (µm)": 2 * X, "y (µm)": 2 * Y}, (2, 2)),
        ({"X [mm]": X / 20, "Y [mm]": Y / 10}, (100, 50)),
        ({"pos_x": X + 0.5, "pos_y": Y + 0.5}, None),
        ({"row": Y, "col": X}, None),
        ({"x": X, "y": Y, "x_um": 40 * X, "y_um": 40 * Y}, (40, 40)),
        ({"x": X, "y": Y, "z": np.random.default_rng(0).random(len(X))}, None),
    ],
)
def test_names_of_positions(saved, positions, size):
    check(msi.open_table(saved(frame(**positions).to_csv(index=False))), size)


def test_scattered_pixels_keep_their_places_and_planes_are_counted():
    y, x = np.nonzero(np.random.default_rng(0).random((40, 40)) < 0.05)
    section = msi.from_table(np.ones((len(x), 1)), [500], x, y)
    assert section.pixel_size is None
    np.testing.assert_array_equal(section.coordinates[:, :2], np.c_[x, y])
    stack = msi.from_table(np.ones((4, 1)), [500], [0, 1, 0, 1], [0] * 4, z=[0, 0, 150, 150])
    assert stack.shape == (2, 1, 2)


def scils_pair(saved, spots=None):
    numbers = np.arange(len(X)) + 700
    values = pd.DataFrame(VALUES.T, pd.Index(MZ, name="m/z"), [f"Spot {n + 1}" for n in numbers])
    places = pd.DataFrame({"Spot index": numbers, "x": 20 * X + 0.7, "y": 20 * Y - 900.3})
    title = "# Exported with SCiLS Lab Version 8.01\n# Object type: Region\n#\n"
    return (
        saved(title + values.to_csv(sep=";")),
        saved(title + places[spots or slice(None, None, -1)].to_csv(sep=";", index=False), "s.csv"),
    )


def test_a_pair_is_joined_by_its_spots(saved):
    values, positions = scils_pair(saved)
    section = msi.open_table(values, positions=positions)
    check(section, (20, 20))
    check(pickle.loads(pickle.dumps(section)), (20, 20))
    exec(python_for(msi.extract_features(section, normalize=None)), found := {})
    np.testing.assert_array_equal(found["result"].intensities, VALUES)
    with pytest.raises(msi.InputError, match=r"no positions.*positions=.*'s\.csv' beside it"):
        msi.open_table(values)
    with pytest.raises(msi.InputError, match="name different spots"):
        msi.open_table(*scils_pair(saved, slice(5)))


@pytest.mark.slow
def test_the_public_pair_equals_its_npz(shared):
    tables = shared / "tables"
    pair = msi.open_table(tables / "scils_intensities.csv", positions=tables / "scils_spots.csv")
    plain = msi.open_table(shared / "tissue" / "her2_tumour2.npz")
    assert pair.pixel_size == (20, 20)
    np.testing.assert_allclose(pair.tic_image(), plain.tic_image(), rtol=1e-6)


def test_tables_in_a_design(saved, tmp_path):
    scils_pair(saved)
    np.savez(tmp_path / "b.npz", mz=MZ, intensities=2 * VALUES, x=X, y=Y)
    study = msi.open_study(saved("file,Positions,day\nPEAKS.csv,s.csv,1\nb.npz,,2\n", "design.csv"))
    assert list(study.design) == ["file", "day"]
    means = msi.extract_features(study, normalize=None).mean_spectra()
    np.testing.assert_allclose(means, np.outer([1, 2], VALUES.mean(axis=0)), rtol=1e-6)
    with pytest.warns(msi.InputWarning, match=r"positions were taken from s\.csv"):
        assert len(msi.open_study([tmp_path / "peaks.csv", tmp_path / "b.npz"])) == 2


def test_our_own_exports_reopen(saved, tmp_path):
    features = msi.extract_features(msi.open_table(saved(CSV)), normalize=None)
    msi.export_table(tmp_path / "ours.csv", features)
    msi.save(tmp_path / "ours.h5ad", features)
    check(msi.open_table(tmp_path / "ours.csv"))
    check(msi.open_table(tmp_path / "ours.h5ad"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "Total,,1,2,3,4,5\n", "first row 22.*left out"),
        (CSV + CSV.split("\n")[0], "first row 22.*left out"),
        (frame().assign(x=X / 20, y=Y / 20).to_csv(index=False), "taken for µm.*0.05"),
        (frame([104.1, "oops", *MZ[2:]]).to_csv(index=False), "'oops' lie among"),
        (frame([*MZ[:4], "885.5512.1"]).to_csv(index=False), "'885.5512.1' lie among"),
        (frame().assign(**{"Heme 616": 1}).to_csv(index=False), "'Heme 616' lie among"),
        (CSV[: CSV.rindex(",")], "first row 21.*fewer cells"),
    ],
)
def test_doubts_stay_with_the_features(saved, text, message):
    with pytest.warns(msi.InputWarning, match=f"peaks.csv.*{message}"):
        section = msi.open_table(saved(text))
    assert len(section) == len(X)
    assert len(msi.extract_features(section, normalize=None).provenance["doubts"]) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,500.1\n", "no rows"),
        ("x,y,a,b\n1,1,2,3\n", "no columns named by their m/z.*'a', 'b'"),
        ("x,y,0,1,2\n1,1,2,3,4\n", "only counts them"),
        ("x,y,X1,X2\n1,1,2,3\n", "only counts them"),
        ("x,y,mz,intensity\n1,1,500.1,3\n", "a row for each pixel and ion"),
        ("500.1,600.2\n1,2\n", "has no positions"),
        ("file,group\na,b\n", "as a design does"),
        ("x,y,500.1\n1,1,2\n2,1,#DIV/0!\n", "'500.1' has '#DIV/0!' in row 3"),
        ("x,y,500.1\n1,1,2\n2,1,2,5\n", "row 3 has 4 cells"),
        ("x,y,500.1,500.10\n1,1,2,3\n", "several columns for m/z '500.1'"),
        (frame(x=np.sin(X + 7 * Y) ** 3, y=X / 7).to_csv(index=False), "not lie on a raster"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04cut", "damaged"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(msi.InputError, match=f"peaks.csv.*{message}"):
        msi.open_table(saved(text))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intensities": VALUES.T}, "Transpose"),
        ({"intensities": VALUES[0]}, "a row for each pixel"),
        ({"intensities": [["a"]]}, "no table of numbers"),
        ({"mz": -MZ}, "above zero"),
        ({"x": X[1:]}, "one position for each"),
        ({"y": Y * np.nan}, "y is nan for pixel 1"),
        ({"pixel_size": -1}, "pixel_size"),
        ({"polarity": "neutral"}, "polarity"),
    ],
)
def test_bad_arrays(changes, message):
    with pytest.raises(msi.InputError, match=message):
        msi.from_table(**{"intensities": VALUES, "mz": MZ, "x": X, "y": Y} | changes)


def test_nothing_is_unpickled_and_a_huge_matrix_is_refused_unread(tmp_path):
    np.savez(tmp_path / "a.npz", mz=MZ.astype(object), intensities=VALUES, x=X, y=Y)
    with pytest.raises(msi.InputError, match="'mz' holds object"):
        msi.open_table(tmp_path / "a.npz")
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("mz.npy", b"")
        with archive.open("intensities.npy", "w") as member:
            header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**5)}
            np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(msi.InputError, match=r"too large.*2,000,000,000 values"):
        msi.open_table(tmp_path / "b.npz")
    with (tmp_path / "c.csv").open("wb") as file:
        file.truncate(9 * 10**9)
    with pytest.raises(msi.InputError, match=r"too large.*8 GB"):
        msi.open_table(tmp_path / "c.csv")


def test_a_matrix_is_not_held_twice(tmp_path):
    values = np.ones((20_000, 1000), np.float32)
    y, x = np.divmod(np.arange(len(values)), 200)
    np.savez(tmp_path / "a.npz", mz=np.linspace(900, 100, 1000), intensities=values, x=x, y=y)
    open_table = msi.open_table  # its imports are no part of this
    tracemalloc.start()
    open_table(tmp_path / "a.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.nbytes < peak < 1.5 * values.nbytes


def test_the_headers_decimal_commas_show_that_points_are_thousands(saved):
    with pytest.warns(msi.InputWarning, match="read as 4253"):
        section = msi.open_table(saved("x\ty\t760,585\n0\t0\t4.253\n1\t0\t950\n"))
    assert section.tic_image().tolist() == [[4253, 950]]


@pytest.mark.parametrize("seed", range(10))
def test_a_few_scattered_pixels_get_no_invented_raster(seed):
    x, y = np.random.default_rng(seed).choice(100, (2, 4 + seed), replace=False)
    section = msi.from_table(np.ones((len(x), 1)), [500], x, y)
    assert section.pixel_size is None and section.coordinates[:, 0].tolist() == x.tolist()


def test_named_positions_and_doubtful_values_in_anndata(tmp_path):
    data = anndata.AnnData(VALUES, var=pd.DataFrame({"peak": MZ}, list("23578")))
    data.obsm["spatial"] = pd.DataFrame({"y": Y, "x": X}, data.obs_names)
    data.write_h5ad(tmp_path / "a.h5ad")
    with pytest.warns(msi.InputWarning, match="index of var.*'peak'"):
        assert msi.open_table(tmp_path / "a.h5ad").shape == (4, 6)
    with pytest.warns(msi.InputWarning, match="centred or scaled"):
        msi.from_table(VALUES - VALUES.mean(axis=0), MZ, X, Y)


def test_a_list_that_mostly_misses_is_doubted():
    missing = pd.DataFrame(VALUES).replace(0, np.nan).astype("Float64")
    check(section := msi.from_table(missing, MZ[None], X, Y))
    with pytest.warns(msi.InputWarning, match="no signal at 3 of the 4 given peaks"):
        msi.extract_features(section, peaks=[104.1, 184.1, 885.5, 885.6])
