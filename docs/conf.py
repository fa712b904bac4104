"""Sphinx's settings for `make docs`. The modules in site/ write the pages that are generated."""

import sys
from pathlib import Path

from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

import epifront

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "epifront"
release = epifront.__version__
extensions = ["myst_nb", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "generated_pages", "typesetting"]
exclude_patterns = ["site", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
# It would turn --set into a dash, and the prime of U' into a quotation mark.
smartquotes = False

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_output_stderr = "warn"


class EncryptedKernelManager(AsyncKernelManager):
    """A kernel warns if its local connection is not encrypted, and myst-nb has no setting for that."""

    def __init__(self, **options):
        super().__init__(transport_encryption="auto", **options)


NotebookClient.kernel_manager_class = EncryptedKernelManager

# The pages of the reference are written by generated_pages.
autosummary_generate = False
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# As a list of parameters, one entry can describe several attributes.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"epifront {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
