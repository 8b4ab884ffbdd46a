name: napari-msi
