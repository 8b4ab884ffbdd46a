"""Damaged files give a section or a refusal, in a process whose memory is capped."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import planted_instruments as planted
import pytest
import zstandard

from napari_msi import core as msi

SPARE_BYTES = 2**30
ODD_VALUES = ["NULL", "'x'", "-1", "0", "0.5", "3e7", "4e9", "1e308", "9e999", "x'ff'"]


def mutated(rng, content):
    content, at = bytearray(content), rng.integers(len(content))
    match rng.integers(4):
        case 0:
            del content[at:]
        case 1:
            content[at : at + 4] = rng.choice([b"\xff\xff\xff\x7f", b"1e99", b"\t\n<-", b"9999"])
        case 2:
            del content[at : at + rng.integers(1, 20)]
        case 3:
            for at in rng.integers(len(content), size=3):
                content[at] = rng.integers(256)
    return bytes(content)


def damage(rng, file):
    content = file.read_bytes()
    if file.suffix in (".tdf", ".tsf") and rng.random() < 0.7:  # a value, in a sound database
        columns = {
            "Frames": ["TimsId", "NumPeaks", "Polarity", "MsMsType", "T1", "MzCalibration"],
            "MaldiFrameInfo": ["XIndexPos", "YIndexPos", "RegionNumber", "MotorPositionX"],
            "GlobalMetadata": ["Key", "Value"],
            "MzCalibration": list(planted.MZ_CALIBRATION)[1:],
        }
        if file.suffix == ".tdf":
            columns["Frames"] += ["NumScans", "AccumulationTime", "TimsCalibration"]
            columns["TimsCalibration"] = list(planted.TIMS_CALIBRATION)[1:]
        table = rng.choice(list(columns))
        change = f"{rng.choice(columns[table])} = {rng.choice(ODD_VALUES)}"
        planted.edit(file.parent, f"UPDATE {table} SET {change} WHERE rowid = {rng.integers(1, 3)}")
    elif file.suffix.endswith("_bin") and rng.random() < 0.5:  # points, in a sound stream
        start = content.rindex(zstandard.FRAME_HEADER)
        plain = zstandard.decompress(content[start:])
        packed = zstandard.compress(mutated(rng, plain).ljust(len(plain), b"\xff")[: len(plain)])
        number = planted.N_SCANS if "tdf" in file.suffix else len(packed)
        header = np.array([8 + len(packed), number], "<u4").tobytes()
        file.write_bytes(content[: start - 8] + header + packed)
    else:
        file.write_bytes(mutated(rng, content))


def fuzz(folder, n_rounds):
    import resource

    import psutil

    def look(path):
        section = msi.open_section(path, partial=True)
        assert not np.isinf(section.tic_image()).any()
        section.ion_image(500, da=1)

    def place(_):
        msi.register(features)

    warnings.simplefilter("ignore", msi.InputWarning)
    cube, mz = np.arange(60).reshape(4, 5, 3), [500.1, 300.2, 700.3]
    runs = [planted.small_run(folder / f"{kind}.d", kind) for kind in ("tsf", "tdf")]
    planted.write_analyze(folder / "a", cube, mz)
    planted.write_hdi(folder / "a.txt", cube, mz)
    features = msi.extract_features(msi.open_section(planted.flex_slide(folder / "flex")[0]))
    files = [*(file for run in runs for file in sorted(run.iterdir())), *sorted(folder.glob("a.*"))]
    uses = dict.fromkeys(files, look)
    uses |= dict.fromkeys([folder / "flex/slide.mis", folder / "flex/slide_spot_list.txt"], place)
    for file, use in uses.items():  # which also loads the libraries
        use(file)
    limit = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    warnings.simplefilter("error", RuntimeWarning)
    rng = np.random.default_rng(0)
    for file, use in list(uses.items()) * n_rounds:
        sound = file.read_bytes()
        damage(rng, file)
        try:
            use(file)
        except msi.InputError as error:
            assert str(folder) in str(error), error
        file.write_bytes(sound)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_damaged_files_are_read_or_refused(tmp_path):
    paths = os.pathsep.join([str(Path(planted.__file__).parent), *sys.path])
    command = [sys.executable, __file__, tmp_path, "40"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, check=True)


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
