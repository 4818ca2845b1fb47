"""The example notebook runs from top to bottom in a real kernel."""

from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[1] / "examples" / "own-allocator.ipynb"
CHECK = """
assert {"mine", "chance", "probabilistic"} <= {text.get_text() for text in ax.get_legend().get_texts()}
assert linksim.sweep(linksim.load(own, {"sweep": {"seed": [2, 1]}}), workers=2)[1].ase == result.ase
"""


@pytest.mark.manual
def test_it_goes_from_an_idea_to_a_figure(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECK))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert (tmp_path / "comparison.pdf").stat().st_size > 1000
