"""The public readers of users' tables."""

from napari_msi.core.tables.frames import read_samples, read_table
from napari_msi.core.tables.mz_lists import read_mz_list, read_named_mz

__all__ = ["read_mz_list", "read_named_mz", "read_samples", "read_table"]
