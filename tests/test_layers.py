from pathlib import Path

from importlinter.cli import EXIT_STATUS_SUCCESS, lint_imports


def test_a_folder_imports_only_from_the_layers_below_it():
    settings = Path(__file__).parents[1] / "pyproject.toml"
    assert lint_imports(str(settings), no_cache=True) == EXIT_STATUS_SUCCESS
