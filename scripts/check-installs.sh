#!/usr/bin/env bash
# Installs the committed state as strangers would, in new environments outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

install() {
    "${PYTHON:-python3}" -m venv "$1"
    "$1/bin/pip" install --quiet --constraint "$root/constraints.txt" "$2"
}

check() {
    "$1/bin/napari-msi" --version
    export NAPARI_MSI_CACHE="$work/$1-cache"  # so that each simulates the sample for itself
    time "$1/bin/napari-msi" demo --no-viewer --out "$1-demo"
    "$1/bin/python" - "$1-demo" <<'PYTHON'
import sys
from pathlib import Path

import npe2
from napari.components import ViewerModel

from napari_msi import core as msi

results = msi.load(Path(sys.argv[1], "analysis.h5ad"))[1]
assert (results["regions"].markers(top=1)["name"] != "").all(), "a best marker has no name"
assert results["histology"].resample().std() > 10, "the stain is blank"

npe2.PluginManager.instance().discover()
viewer = ViewerModel()
for sample in ("simulated_section", "simulated_study"):
    assert viewer.open_sample("napari-msi", sample)
PYTHON
}

echo "== The wheel, built from the sdist, without Qt"
git clone --quiet "$root" clone
install builder build
builder/bin/python -m build --outdir dist clone > /dev/null
install wheel dist/*.whl
check wheel
(wheel/bin/napari-msi view 2>&1 || true) | grep "Install the qt extra"

echo "== A git URL, with Qt"
install git "napari-msi[qt] @ git+file://localhost$root"
check git
git/bin/python - <<'PYTHON'
import napari

viewer = napari.Viewer()
*_, stain, regions = viewer.open_sample("napari-msi", "simulated_analysis")
assert stain.name.startswith("Stain") and "regions" in regions.name
viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")
viewer.close()
PYTHON
echo "Both installs work."
