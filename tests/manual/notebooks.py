"""Running a notebook in a kernel of its own, as a reader would."""

import os
import re

import nbclient
import nbformat

from tests.manual.blocks import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
DATA_LINE = re.compile(r"^returns = jr\.example_returns\(.*  # or (jr\.read_returns.*)$", re.M)


def run_notebook(path, *, own_file=False, check=None, short_chains=False):
    """It must draw something, and warn of nothing but, with `short_chains`, of convergence.
    `own_file` makes the change that it suggests, and `check` is code to run after its last cell.
    """
    notebook = nbformat.read(path, as_version=4)
    notebook.cells += [nbformat.v4.new_code_cell(check)] if check else []
    for cell in notebook.cells if own_file else ():
        cell.source = DATA_LINE.sub(r"returns = \1", cell.source)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    nbclient.NotebookClient(notebook, timeout=900).execute(env=environment)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    assert not re.findall(r"DataWarning.*", printed)
    assert short_chains or not re.findall(r"ConvergenceWarning.*", printed)
    return outputs
