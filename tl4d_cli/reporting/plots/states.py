"""Elastic properties of states that have no positions, and their sweeps over frequency."""

import numpy as np
from matplotlib.figure import Figure

from tl4d_cli.errors import UsageError
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.reporting.plots.style import plain, scale_group, subject_of, title_of, unit_label

MOST_CURVES = 12


def state_figure(dataset: NetcdfFile, names: list[str]) -> tuple[Figure, list[str]]:
    held = [
        name
        for name, item in dataset.variables.items()
        if "state" in item.dims or item.dims[1:][-1:] == ("frequency",)
    ]
    if not set(names) <= set(held):
        raise UsageError(f"{dataset.name} has these variables to draw: {', '.join(held)}.")
    names = names or [
        name for name in held if name.startswith(("vp", "vs", "rho", "inverse_q")) and "slow" not in name
    ]
    groups = list(dict.fromkeys(map(scale_group, names)))
    figure = Figure(figsize=(9, 2.1 * len(groups) + 0.5), layout="constrained")
    panels = dict(zip(groups, figure.subplots(len(groups), squeeze=False)[:, 0]))
    for name in names:
        axes, variable, values = panels[scale_group(name)], dataset.variables[name], dataset.read(name)
        if variable.dims[-1] == "frequency":
            curves = values.reshape(-1, values.shape[-1])
            axes.semilogx(dataset.read("frequency"), curves[:: len(curves) // MOST_CURVES + 1].T, linewidth=1)
            axes.set_xlabel("Frequency (Hz)")
        else:
            axes.plot(1 + np.arange(values.size), values, ".-", label=plain(title_of(name, variable)))
            axes.set_xlabel("State")
            axes.legend(fontsize=8)
        axes.set_title(plain(title_of(name, variable).split(",")[0]), fontsize=9, loc="left")
        axes.set_ylabel(unit_label(variable))
        axes.grid(alpha=0.3)
    figure.suptitle(plain(subject_of(dataset)))
    return figure, names
