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
    "planes.ome.tif": (tiff(PLANES, photometric="minisblack", metadata=OME), RGB, (0.25, 0.5)),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_its_colours_and_pixel_size(name, tmp_path):
    write, expected, pixel_size = FILES[name]
    write(tmp_path / name)
    scan = open_scan(tmp_path / name)
    np.testing.assert_allclose(
        scan.overview.image.astype(int), expected, atol=6 * ("JPG" in name) + 1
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
