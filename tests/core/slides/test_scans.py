import io
import struct
import zlib

import numpy as np
import planted_stains as stains
import pytest
import tifffile
from PIL import Image

from napari_msi import core as msi
from napari_msi.core.slides.images import open_scan

ROWS, COLUMNS = np.indices((60, 80))
RGB = np.dstack([ROWS * 255 // 59, COLUMNS * 255 // 79, 200 - ROWS]).astype(np.uint8)
GREY = RGB[..., :1]
CLEAR = np.dstack([RGB, 255 * (ROWS > 9)]).astype(np.uint8)
ON_WHITE = np.where(ROWS[..., None] > 9, RGB, 255)
PLANES = RGB.transpose(2, 0, 1)
YCBCR = np.array(Image.fromarray(RGB).convert("YCbCr"))
PALETTE = np.array([np.arange(256), 255 - np.arange(256), np.full(256, 255)], np.uint16)
OME = {"axes": "CYX", "PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.25}


def pillow(image):
    return lambda path: Image.fromarray(image).save(path, quality=98)


def tiff(image, **options):
    return lambda path: tifffile.imwrite(path, image, **options)


FILES = {
    "colour.png": (pillow(RGB), RGB, None),
    "colour.JPG": (pillow(RGB), RGB, None),
    "clear.png": (pillow(CLEAR), ON_WHITE, None),
    "deep.png": (pillow(GREY[..., 0].astype(np.uint16) * 16), GREY, None),
    "lzw.tif": (tiff(RGB, compression="lzw", resolution=(300, 300)), RGB, None),
    "clear.tif": (tiff(CLEAR), ON_WHITE, None),
    "float.tif": (tiff(GREY[..., 0] / 255), GREY, None),
    "inverted.tif": (tiff(255 - GREY[..., 0], photometric="miniswhite"), GREY, None),
    "palette.tif": (tiff(GREY[..., 0], colormap=257 * PALETTE), PALETTE.T[GREY[..., 0]], None),
    "cm.tif": (tiff(RGB, resolution=(2e4, 1e4), resolutionunit="CENTIMETER"), RGB, (1, 0.5)),
    "fiji.tif": (
        tiff(RGB, imagej=True, resolution=(2, 2), metadata={"unit": "um"}),
        RGB,
        (0.5, 0.5),
    ),
    "escaped.tif": (
        tiff(RGB, imagej=True, resolution=(4, 4), metadata={"unit": "\\u00B5m"}),
        RGB,
        (0.25, 0.25),
    ),
    "ycbcr.tif": (tiff(YCBCR, photometric="ycbcr", compression="lzw"), RGB, None),
    "tinted.tif": (tiff(PLANES[:2], colormap=257 * PALETTE), RGB[..., [0, 1, 0]], None),
    "planes.ome.tif": (tiff(PLANES, photometric="minisblack", metadata=OME), RGB, (0.25, 0.5)),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_its_colours_and_pixel_size(name, tmp_path):
    write, expected, pixel_size = FILES[name]
    write(tmp_path / name)
    scan = open_scan(tmp_path / name)
    np.testing.assert_allclose(
        scan.overview.image.astype(int),
        expected,
        atol={"colour.JPG": 7, "ycbcr.tif": 3}.get(name, 1),
    )
    assert scan.pixel_size == (pixel_size and pytest.approx(pixel_size))
    assert scan.shown_levels()[0].shape == np.squeeze(expected).shape


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.ome.tif", "a.svs"])
def test_a_pyramid_is_read_in_parts(name, tmp_path, monkeypatch):
    labels = np.arange(36).reshape(6, 6) % 5
    stains.slide(path := tmp_path / name, labels, (9000, 10_000), 200, kind=name.split(".")[1])
    fetched, read = [], tifffile.FileHandle.read
    monkeypatch.setattr(tifffile.FileHandle, "read", lambda *a: fetched.append(b := read(*a)) or b)
    scan = open_scan(path)
    assert scan.shape == (9000, 10_000) and scan.pixel_size == (0.25, 0.25)
    part, coarse = scan.levels[0][1600:2400, 2000:2400], scan.overview
    assert 0 < sum(map(len, fetched)) < path.stat().st_size / 3
    means = part.reshape(200, 4, 100, 4, 3).mean(axis=(1, 3))
    assert coarse.step.tolist() == [4, 4] and means.std() > 10
    assert np.abs(coarse.image[400:600, 500:600] - means).mean() < 2


def huge_png(path):
    Image.fromarray(RGB).save(path, "png")
    content = bytearray(path.read_bytes())
    content[16:24] = struct.pack(">II", 20_000, 10_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    path.write_bytes(content)


def cut(write):
    return lambda path: (write(path), path.write_bytes(path.read_bytes()[:-60]))


FAULTS = {
    "absent.png": (lambda path: None, "cannot be read"),
    "empty.png": (lambda path: path.touch(), "is empty"),
    "text.tif": (lambda path: path.write_text("x,y"), "is no PNG"),
    "head.tif": (lambda path: path.write_bytes(b"II*\0\x08\0\0\0"), "damaged"),
    "cut.png": (cut(pillow(RGB)), "cut short"),
    "cut.jpg": (cut(pillow(RGB)), "cut short"),
    "cut.tif": (cut(tiff(RGB)), "cut short"),
    "huge.png": (huge_png, "20,000 × 10,000.*limit"),
    "huge.tif": (tiff(None, shape=(10_000, 20_000), dtype=np.uint8), "20,000 × 10,000.*limit"),
    "stack.tif": (tiff(np.stack([RGB] * 5)), "is a stack"),
    "icon.png": (pillow(RGB[:5]), "only 80 × 5"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_file_is_named_with_its_cause(name, tmp_path):
    FAULTS[name][0](tmp_path / name)
    with pytest.raises(msi.InputError, match=f"{name}.*{FAULTS[name][1]}"):
        open_scan(tmp_path / name)


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
@pytest.mark.parametrize("side", [1, 7])
def test_hot_pixels_and_a_speck_do_not_darken_the_rest(dtype, side):
    image = (3 * GREY[..., 0].astype(int)).astype(dtype)
    clean, is_odd = open_scan(image).overview.image, np.zeros(image.shape, bool)
    is_odd[20 : 20 + side, 30 : 30 + side] = is_odd[[3, 50], [70, 9]] = True
    found = open_scan(np.where(is_odd, dtype(65535), image)).overview.image
    np.testing.assert_array_equal(found[~is_odd], clean[~is_odd])
    assert (found[is_odd] == 255).all()


def test_a_small_tissue_is_no_speck():
    image = np.random.default_rng(0).poisson(20, (600, 800))
    image[:60, :80] += 12 * GREY[..., 0].astype(int)
    image[300, 300] = 65535
    found = open_scan(image.astype(np.uint16)).overview.image
    assert np.abs(found[:60, :80].astype(int) - GREY).max() < 6


def test_of_several_scenes_the_one_taken_is_named(tmp_path):
    def write(path, *names):
        with tifffile.TiffWriter(path) as writer:
            for name, image in zip(names, (RGB[:50], RGB), strict=True):
                writer.write(image, metadata={"Name": name})
        return path

    with pytest.warns(msi.InputWarning, match="2 scenes .* the largest, '2: right'"):
        assert open_scan(write(tmp_path / "a.ome.tif", "left", "right")).shape == (60, 80)
    assert open_scan(write(tmp_path / "b.ome.tif", "left", "macro image")).shape == (50, 80)


def test_the_shared_slides_open_as_their_writers_meant(shared):
    path = shared / "slides/cells-2c.ome.tif"
    found = open_scan(path).overview.image
    np.testing.assert_array_equal(found[..., :2].transpose(2, 0, 1), tifffile.imread(path))
    assert open_scan(shared / "slides/cells.tif").pixel_size == pytest.approx((0.25, 0.25))
    with pytest.warns(msi.InputWarning, match="ScanRegion0"):
        open_scan(shared / "slides/scenes.ome.tif")


@pytest.mark.parametrize("name", ["a.ndpi", "a.unknown"])
def test_a_scan_is_known_by_its_content_in_a_design(simulated, tmp_path, name):
    FILES["cm.tif"][0](tmp_path / "plain.tif")
    if name.endswith("ndpi"):  # its offsets to the next image have 64 bits
        write_ndpi(tmp_path / name)
    else:
        (tmp_path / "plain.tif").rename(tmp_path / name)
    assert np.abs(open_scan(tmp_path / name).overview.image.astype(int) - RGB).mean() < 3
    assert open_scan(tmp_path / name).pixel_size == (1, 0.5)
    for cell, covariates in ((name, ["file"]), ("Mod.Giemsa", ["file", "stain"])):
        (tmp_path / "design.csv").write_text(f"file,stain\n{simulated.section.path},{cell}")
        assert list(msi.open_study(tmp_path / "design.csv").design) == covariates


def write_ndpi(path):
    """One JPEG strip under Hamamatsu's tags."""
    Image.fromarray(RGB).save(stream := io.BytesIO(), "jpeg", quality=98)
    jpeg = stream.getvalue()
    head = struct.pack("<4I", 20_000, 1, 10_000, 1) + struct.pack("<3H", 8, 8, 8) + b"Hamamatsu\0"
    tags = [(256, 4, 1, 80), (257, 4, 1, 60), (258, 3, 3, 28), (259, 3, 1, 7), (262, 3, 1, 6)]
    tags += [(271, 2, 10, 34), (273, 4, 1, 44), (277, 3, 1, 3), (278, 4, 1, 60)]
    tags += [(279, 4, 1, len(jpeg)), (282, 5, 1, 12), (283, 5, 1, 20), (296, 3, 1, 3)]
    tags += [(65420, 4, 1, 1), (65421, 11, 1, 0x41A00000)]
    entries = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    directory = struct.pack("<H", len(tags)) + entries + bytes(8 + 4 * len(tags))
    path.write_bytes(b"II*\0" + struct.pack("<Q", 44 + len(jpeg)) + head + jpeg + directory)
