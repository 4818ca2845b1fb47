"""What the methods of `Result` and `Results` draw with. See `linksim.results.display`."""

from linksim.report.figures import overview as plot_result
from linksim.report.figures import sweep_overview as plot_results
from linksim.report.page import result_html, results_html

__all__ = ["plot_result", "plot_results", "result_html", "results_html"]
