"""Writers of the instruments' formats, from their descriptions and apart from our readers."""

import contextlib
import sqlite3
import struct

import numpy as np
import pandas as pd
import zstandard

N_STEPS, N_SCANS, ACCUMULATION = 340_000, 400, 25.0
MZ_CALIBRATION = {
    **{"Id": 1, "ModelType": 1, "DigitizerTimebase": 0.2, "DigitizerDelay": 50_000.0},
    **{"T1": 25.0, "T2": 26.0, "dC1": 20.0, "dC2": 0.0},
    **{"C0": 300.0, "C1": 156_000.0, "C2": -0.001, "C3": 0.0, "C4": 0.0},
}
TIMS_CALIBRATION = {
    **{"Id": 1, "ModelType": 2, "C0": 1, "C1": N_SCANS - 1, "C2": -250.0, "C3": -80.0},
    **{"C4": 30.0, "C5": 1, "C6": 0.035, "C7": 107.0, "C8": 15.0, "C9": 5000.0},
}


def step_of(mz, t1=25.0, **changed):
    """The digitizer step of an m/z. The format is written this way round, and readers invert it."""
    c = MZ_CALIBRATION | changed
    g, u = 1 + c["dC1"] * (c["T1"] - t1) / 1e6, np.sqrt(np.add(mz, c["C4"]))
    time = 1e6 / np.sqrt(c["C1"] * g) * u + c["C2"] / g * u**2 + c["C3"] / g * u**3
    return (time + c["C0"] - c["DigitizerDelay"]) / c["DigitizerTimebase"]


def scan_of(mobility):
    c = TIMS_CALIBRATION
    voltage = -c["C7"] * np.asarray(mobility) / (1 - c["C6"] * np.asarray(mobility))
    return (voltage - c["C2"]) / (c["C3"] - c["C2"]) * c["C1"] + c["C0"] + c["C4"]


def _shuffled(words):
    return np.asarray(words, "<u4").view(np.uint8).reshape(-1, 4).T.tobytes()


def tdf_block(steps, scans, raw):
    """A frame's points, and its bytes. Points in the same step and scan are added up."""
    cells, own = np.unique(np.asarray(scans, int) * N_STEPS + steps, return_inverse=True)
    if not len(cells):
        return 0, struct.pack("<II", 8, N_SCANS)
    scans, steps = np.divmod(cells.astype(int), N_STEPS)
    gaps = np.where(np.diff(scans, prepend=-1) > 0, steps + 1, np.diff(steps, prepend=0))
    sizes = 2 * np.bincount(scans, minlength=N_SCANS)[:-1]
    pairs = np.column_stack([gaps, np.bincount(own, raw)]).ravel()
    packed = zstandard.compress(_shuffled(np.concatenate([[N_SCANS], sizes, pairs])), 1)
    return len(cells), struct.pack("<II", 8 + len(packed), N_SCANS) + packed


def tsf_block(steps, intensities, profile=None, widths=False):
    columns = [np.asarray(steps, "<f8"), *[np.asarray(intensities, "<f4")] * (1 + widths)]
    lines = zstandard.compress(b"".join(map(np.ndarray.tobytes, columns))) if len(steps) else b""
    rest = b"" if profile is None else zstandard.compress(_shuffled(profile))
    return len(steps), struct.pack("<II", 8 + len(lines) + len(rest), len(lines)) + lines + rest


def write_run(folder, kind, blocks, x, y, region=0, raster=20.0, t1=25.0, mz=(), **metadata):
    """`kind` is "tdf" or "tsf". The other values are for all frames, or one for each."""
    folder.mkdir(parents=True)
    offsets, counts = [], []
    with (folder / f"analysis.{kind}_bin").open("wb") as file:
        file.write(bytes(64))
        for count, block in blocks:
            offsets.append(file.tell())
            counts.append(count)
            file.write(block)
    ids, jitter = np.arange(len(counts)) + 1, np.random.default_rng(0).normal(0, 0.1, len(counts))
    frames = {"Id": ids, "TimsId": offsets, "NumPeaks": counts, "Polarity": "-", "MsMsType": 0}
    frames |= {"T1": t1, "T2": 26.0, "MzCalibration": 1}
    spots = {"Frame": ids, "XIndexPos": x, "YIndexPos": y, "RegionNumber": region}
    spots |= {"MotorPositionX": np.multiply(raster, x) + 7000 + jitter}
    spots |= {"MotorPositionY": -np.multiply(raster, y) - 900 - jitter}
    metadata = {
        "TimsCompressionType": 2 if kind == "tdf" else 3,
        "DigitizerNumSamples": N_STEPS,
        "ClosedProperly": 1,
    } | metadata
    tables = {"Frames": frames, "MaldiFrameInfo": spots}
    tables["GlobalMetadata"] = {"Key": [*metadata], "Value": [*map(str, metadata.values())]}
    tables["MzCalibration"] = [MZ_CALIBRATION | dict(mz)]
    if kind == "tdf":
        frames |= {"NumScans": N_SCANS, "TimsCalibration": 1, "AccumulationTime": ACCUMULATION}
        tables["TimsCalibration"] = [TIMS_CALIBRATION]
    with contextlib.closing(sqlite3.connect(folder / f"analysis.{kind}")) as database:
        for name, table in tables.items():
            key = next(iter(table := pd.DataFrame(table)))
            types = {} if key == "Key" else {key: "INTEGER PRIMARY KEY"}
            table.to_sql(name, database, index=False, dtype=types)
    return folder


def edit(run, statement):
    with contextlib.closing(sqlite3.connect(next(run.glob("analysis.t?f")))) as database, database:
        database.execute(statement)


def tims_frame(rng, mz, mobility, amounts, n_noise=0):
    """Each ion's cloud of about `amounts` detector events, among events that are noise."""
    ion = np.repeat(np.arange(len(mz)), rng.poisson(amounts))
    steps = np.append(rng.normal(step_of(mz)[ion], 1.5), rng.uniform(0, N_STEPS - 1, n_noise))
    scans = np.append(rng.normal(scan_of(mobility)[ion], 2), rng.uniform(0, N_SCANS - 1, n_noise))
    raw = 9 + rng.geometric(1 / 60, len(steps))
    return tdf_block(np.rint(steps).astype(int), np.rint(scans).clip(0, N_SCANS - 1), raw)


def tims_tissue(folder, shape, n_ions=30, events=20, n_noise=100):
    """A TDF run of three bands with ions of their own. It gives the ions and the bands' image."""
    rng = np.random.default_rng(0)
    mz = np.linspace(450, 1500, n_ions) + rng.uniform(0, 0.5, n_ions)
    mobility, amounts = rng.uniform(1.1, 1.9, n_ions), events * rng.uniform(0.3, 1.7, (3, n_ions))
    y, x = np.indices(shape).reshape(2, -1)
    bands = 3 * x // shape[1]
    blocks = (tims_frame(rng, mz, mobility, amounts[band], n_noise) for band in bands)
    write_run(folder, "tdf", blocks, x, y, t1=25 + 0.01 * np.sin(np.arange(len(x)) // 12))
    return mz, mobility, bands.reshape(shape)


def small_run(folder, kind, x=None, y=None, **options):
    """Each pixel has the m/z 500, at an intensity of 100 times its number from 1."""
    y, x = np.indices((3, 4)).reshape(2, -1) if x is None else (y, x)
    step = round(step_of(500))
    if kind == "tdf":
        blocks = (tdf_block([step, 9], [50, 70], [25 * n, 1]) for n in range(1, len(x) + 1))
    else:
        blocks = (tsf_block([9, step], [4, 100 * n]) for n in range(1, len(x) + 1))
    return write_run(folder, kind, blocks, x, y, **options)


def write_analyze(path, cube, mz, dtype="<i2", pixel_mm=(0, 0)):
    """`cube` is rows × columns × points, and `pixel_mm` the width and the height."""
    order, header = dtype[0], bytearray(384)
    kind = {"u1": 2, "i2": 4, "i4": 8, "f4": 16, "f8": 64}[dtype[1:]]
    struct.pack_into(f"{order}i", header, 0, 384)
    struct.pack_into(f"{order}5H", header, 40, 4, *cube.shape[::-1], 1)
    struct.pack_into(f"{order}h", header, 70, kind)
    struct.pack_into(f"{order}2f", header, 80, *pixel_mm)
    path.with_suffix(".hdr").write_bytes(header)
    cube.astype(dtype).tofile(path.with_suffix(".img"))
    np.asarray(mz, f"{order}f4").tofile(path.with_suffix(".t2m"))
    return path.with_suffix(".hdr")


def write_hdi(path, cube, mz, products=None, title=""):
    """The pixels are 50 µm wide and 100 µm high."""
    rows = [[title], [0, "", "", *["0.0000"] * len(mz)], ["", "", "", *range(1, len(mz) + 1)]]
    rows += [["", "", "", *(f"{one:.4f}" for one in own)] for own in (mz, products) if own]
    for n, (y, x) in enumerate(np.ndindex(cube.shape[:2]), 1):
        rows.append([n, f"{12.5 + 0.05 * x:.4f}", f"{3.2 + 0.1 * y:.4f}", *cube[y, x], 1, n])
    path.write_bytes("".join("\t".join(map(str, row)) + "\r\n" for row in rows).encode())
    return path


def flex_slide(folder, spot_list=True, name="slide"):
    """A TSF run of two areas, with its .mis and photograph, which lies slightly turned.

    It gives the run, and where in the photograph each of its pixels is, as rows and columns.
    """
    from matplotlib.path import Path as Outline
    from PIL import Image

    turn, raster = 0.03, 100
    linear = 12 * np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])
    corner, origin = np.array([-21_000, 9_000]), np.array([-30_037, 20_061])
    polygon = [(60, 80), (230, 50), (290, 200), (170, 310), (50, 240)]
    areas = {"tumour": (3, polygon), "Leber ä": (0, [(380, 120), (520, 330)])}
    outlines = polygon, [(380, 120), (520, 120), (520, 330), (380, 330)]

    y, x = np.indices((200, 200)).reshape(2, -1)
    stage = origin + raster * np.column_stack([x, -y])
    there = (stage - corner) @ np.linalg.inv(linear)
    region, kept = np.nonzero([Outline(outline).contains_points(there) for outline in outlines])
    run = small_run(folder / "slide.d", "tsf", x[kept], y[kept], region=region, raster=raster)

    lines = ['<ImagingSequence flexImagingVersion="5.1">', "<ImageFile>photo.png</ImageFile>"]
    for point in (20, 30), (570, 25), (140, 380):
        sx, sy = np.rint(point @ linear + corner).astype(int)
        lines.append(f"<TeachPoint>{point[0]},{point[1]};{sx},{sy}</TeachPoint>")
    for area, (kind, points) in areas.items():
        lines += [f'<Area Type="{kind}" Name="{area}">', f"<Raster>{raster},{raster}</Raster>"]
        lines += [*(f"<Point>{px},{py}</Point>" for px, py in points), "</Area>"]
    (folder / f"{name}.mis").write_text("\n".join([*lines, "</ImagingSequence>"]), "cp1252")
    picture = np.random.default_rng(0).integers(0, 255, (400, 600, 3), np.uint8)
    Image.fromarray(picture).save(folder / "photo.png")
    if spot_list:
        lines = ["# generated by flexImaging", "# X-pos Y-pos spot-name region"]
        for n, i in zip(region, kept, strict=True):
            spot = f"R{n:02d}X{x[i]:03d}Y{y[i]:03d}"
            lines.append(f"{stage[i, 0]} {stage[i, 1]} {spot} {list(areas)[n]}")
        (folder / f"{name}_spot_list.txt").write_text("\n".join(lines), "cp1252")
    return run, there[kept, ::-1]
