"""Sphinx's settings. Build the manual with `python docs/build.py`."""

from napari_msi import __version__

project, release = "napari-msi", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
smartquotes = False  # readers copy quoted names into their code
default_role = "py:obj"  # so that `segment` in a docstring is a link
add_module_names = False
autodoc_typehints = "none"
# The usual style drops the last underscore of `components_`, and garbles "a, b" on one line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # the prompts and the output of an example

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["manual.css"], ["manual.css"]
html_copy_source = html_show_copyright = False
