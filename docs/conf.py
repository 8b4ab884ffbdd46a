"""Sphinx's settings. Build the manual with `python docs/build.py`."""

from napari_msi import __version__

project, release = "napari-msi", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
default_role = "py:obj"  # so that `segment` in a docstring is a link
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # the prompts and the output of an example

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = html_show_copyright = False
