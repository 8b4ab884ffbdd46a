import imzml_text as text
from typer.testing import CliRunner

from napari_msi.cli import app


def info(*arguments):
    result = CliRunner().invoke(app, ["info", *map(str, arguments)])
    return result.exit_code, result.output


def test_info_shows_the_file_and_its_doubts(tmp_path):
    path = text.write(tmp_path / "a.imzML", packed=True)
    text.edit(path, "<fileContent>", "<fileContent>" + text.term("MS:1000129", "negative scan"))
    text.edit(path, 'count="12"', 'count="40"')
    text.edit(path, text.UUID.hex(), "ab" * 16)
    status, output = info(path)
    assert status == 0
    shown = "Gerät", "negative", "processed, centroid, zlib", "4 × 3", "50 × 25 µm", "m/z range"
    assert all(word in output for word in (*shown, "declares 40", "another UUID"))


def test_verify(tmp_path):
    path = text.write(tmp_path / "a.imzML")
    assert "SHA1 matches" in info(path, "--verify")[1]
    path.with_suffix(".ibd").write_bytes(path.with_suffix(".ibd").read_bytes()[:-1] + b"\1")
    status, output = info(path, "--verify")
    assert status == 1
    assert "does not match" in output
    assert "not verified" in info(text.edit(path, ".*SHA-1.*", ""), "--verify")[1]
