import nbformat
import pytest
from nbclient import NotebookClient

CELLS = {
    "import planning, sys\nfrom planning import plots\nshop = planning.example('promotions')": 0,
    "plots.payoff_curves(shop)": 1,
    "plots.payoff_curves(shop).figure": 1,
    "assert 'matplotlib.pyplot' not in sys.modules": 0,
    "import matplotlib.pyplot as plt\nplots.payoff_curves(shop, plt.subplots()[1]);": 1,
    "for _ in range(2): plots.payoff_curves(shop).set_title('Shop')": 2,
}


@pytest.mark.slow
def test_a_fresh_kernel_shows_each_figure_once():
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(notebook, timeout=120).execute()
    shown = [sum("image/png" in out.get("data", ()) for out in cell.outputs) for cell in notebook.cells]
    assert shown == list(CELLS.values())
