"""Running a notebook in a kernel of its own, as a reader would."""

import os
import re

import jax
import nbclient
import nbformat

from tests.manual.blocks import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BAYESIAN = [path for path in NOTEBOOKS if path.stem in ("bengtsson", "hyde-nguyen-poon")]
DATA_LINE = re.compile(r"^returns = jr\.example_returns\(.*\)  # or (jr\.read_returns.*)$", re.M)


def run_notebook(path, *, own_file=False):
    """It must draw something, and warn of nothing. `own_file` makes the change that it suggests."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells if own_file else ():
        cell.source = DATA_LINE.sub(r"returns = \1", cell.source)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["JAX_COMPILATION_CACHE_DIR"] = jax.config.jax_compilation_cache_dir
    nbclient.NotebookClient(notebook, timeout=900).execute(env=environment)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    assert re.findall(r"(?:Convergence|Data)Warning.*", printed) == []
    return outputs
