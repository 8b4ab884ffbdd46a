#!/usr/bin/env bash
# Installs the committed state as strangers would, in new environments outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export NAPARI_MSI_CACHE="$work/cache"

install() {
    "${PYTHON:-python3}" -m venv "$1"
    "$1/bin/pip" install --quiet --constraint "$root/constraints.txt" "$2"
}

check() {
    "$1/bin/napari-msi" --version
    "$1/bin/napari-msi" demo --no-viewer --out "$1-demo"
    "$1/bin/python" - <<'PYTHON'
import npe2
from napari.components import ViewerModel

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
viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")
viewer.close()
PYTHON
echo "Both installs work."
