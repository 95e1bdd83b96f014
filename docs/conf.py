"""Build with: sphinx-build -W docs docs/_build. This also runs the tutorials."""

from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

_TUTORIALS = [path.name for path in (Path(__file__).parent.parent / "tutorials").glob("*.py")]

project = "gspsx"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_show_copyright = False
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "Problem,Exception,BaseException,BaseEstimator",
}
napoleon_use_ivar = True
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py",
    "within_subsection_order": ExplicitOrder(sorted(_TUTORIALS, key=lambda name: int(name.split("_")[0]))),
    "abort_on_example_error": True,
    "write_computation_times": False,
}
