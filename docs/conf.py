"""Sphinx settings. Build with ``python -m sphinx -W --keep-going -b html docs docs/_build/html``.

That runs the tutorials that have changed; add ``-D plot_gallery=0`` to run none. No step needs the network.
"""

import tomllib
from pathlib import Path

project = "pylops_probe"
author = "The pylops_probe developers"
pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
release = pyproject["project"]["version"]

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
autodoc_default_options = {"members": True, "special-members": "__call__", "member-order": "bysource"}
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "only_warn_on_example_error": False,
    "capture_repr": (),  # a cell that ends in a plot would print its Axes
    "remove_config_comments": True,
    "download_all_examples": False,
}

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def setup(app):
    def hide_constructor(app, what, name, *_):
        """Only `Modeling.jacobian` makes a Jacobian, so its arguments are not public."""
        return ("", None) if name == "pylops_probe.Jacobian" else None

    app.connect("autodoc-process-signature", hide_constructor, priority=1)
