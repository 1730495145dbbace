"""A figure that a notebook shows once. Importing this imports matplotlib."""

from __future__ import annotations

from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """As the value of a cell, a plain figure is shown, and then again with all open figures."""

    def _repr_html_(self) -> Any:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return super()._repr_html_()  # type: ignore[misc]
