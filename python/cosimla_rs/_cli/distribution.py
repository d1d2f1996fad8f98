"""The stationary distribution for `cosimla solve`: as the result for a matrix, and as a plot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import ModelError
from .._estimators.laws import Distribution
from .._estimators.steady_state.stationary_distribution import stationary_distribution
from .._extras import require
from .._model.chain import Model
from .._model.matrix import MatrixSource
from .._results import Estimate, Result, quantile
from . import options

_MAX_PANELS = 24
# A picture shows no finer detail.
_PLOT_TOLERANCE = 0.01
_SHARED_SETTINGS = ("max_time", "max_states", "route", "rng", "workers")


def of_states(model: Model, settings: Mapping[str, Any]) -> Result:
    """The probability of each state of a matrix."""
    source = model._source
    assert isinstance(source, MatrixSource)
    level = settings.get("confidence_level", 0.95)
    law = _solve(model, settings, settings.get("rtol", 1e-3))
    # No one probability is off by more than half of the total error.
    error = law.l1_error(level) / 2 / quantile(level)
    found = dict(zip(law.states, map(float, law.probabilities), strict=True))
    estimates = {
        str(state): Estimate(found.get(state, 0.0), error, level, _bounds=(0.0, 1.0))
        for state in map(source.label, range(source.size))
    }
    return Result(estimates, law.converged, law.diagnostics)


def check_plot(path: str) -> None:
    """Refuse before the run what would fail after it."""
    formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise ModelError(f"--plot {path}: the name must end in .png, .svg or .pdf, say")
    if not Path(path).parent.is_dir():
        raise ModelError(f"--plot {path}: the folder {Path(path).parent} does not exist")


def plot(model: Model, settings: Mapping[str, Any], path: str) -> None:
    law = _solve(model, settings, _PLOT_TOLERANCE)
    names = list(law.variables)
    if len(names) > _MAX_PANELS:
        options.say(f"note: the plot shows the first {_MAX_PANELS} of {len(names)} variables")
    panels: list[Any] = [law.marginal(name) for name in names[:_MAX_PANELS]] or [law]
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    # A bare figure needs no display.
    figure = require("matplotlib.figure", "plot").Figure(
        figsize=(1 + 4 * columns, 1 + 3 * rows), layout="constrained"
    )
    for index, panel in enumerate(panels, 1):
        panel.plot(ax=figure.add_subplot(rows, columns, index))
    figure.savefig(path)


def _solve(model: Model, settings: Mapping[str, Any], tolerance: float) -> Distribution:
    shared = {name: settings[name] for name in _SHARED_SETTINGS if name in settings}
    return stationary_distribution(model, l1_tol=tolerance, **shared)
