"""The picture beside a results file: the field, its uncertainty, lost vectors and the Δt regression."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..core.statistics.moments import Array
from ..core.statistics.multi_dt import regress
from ..core.store.results import open_results
from ..core.units import format_time
from .averages import ENSEMBLE
from .world import COMPONENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes"], None]

_ARROWS = 34  # along the longer side
_PANEL_AREA = 15.0  # square inches
_LEFT, _RIGHT, _BELOW, _ABOVE, _HEADING = 0.8, 1.1, 0.6, 0.45, 0.4  # margins in inches
_NO_DATA, _MASKED = "0.82", (0.55, 0.47, 0.38, 1.0)
_BLUE, _ORANGE = "#0072B2", "#D55E00"


def save_overview(results: Path, picture: Path) -> None:
    from matplotlib.figure import Figure

    with open_results(results) as file:
        maps = _Maps(file["mean"])
        panels = _panels(file, maps)
        # Laid out by hand: a layout engine draws everything twice, which a single pair would notice.
        aspect = float(np.clip(maps.aspect, 0.3, 2.0))
        width, height = np.sqrt(_PANEL_AREA / aspect), np.sqrt(_PANEL_AREA * aspect)
        columns = len(panels) if len(panels) <= (4 if aspect > 1.3 else 3) else (len(panels) + 1) // 2
        if aspect < 0.5:
            columns = 1 if len(panels) <= 3 else 2
        rows = -(-len(panels) // columns)
        cell = _LEFT + width + _RIGHT, _BELOW + height + _ABOVE
        size = columns * cell[0], rows * cell[1] + _HEADING
        figure = Figure(figsize=size, dpi=120)
        for index, panel in enumerate(panels):
            row, column = divmod(index, columns)
            left, bottom = column * cell[0] + _LEFT, (rows - 1 - row) * cell[1] + _BELOW
            panel(figure.add_axes((left / size[0], bottom / size[1], width / size[0], height / size[1])))
        heading = _heading(results, file["mean"])
        heading += "; brown is masked" * bool(maps.masked.any())
        figure.text(_LEFT / size[0], 1 - 0.3 / size[1], heading, size=12, weight="bold", parse_math=False)
    figure.savefig(picture, format="png", pil_kwargs={"compress_level": 3})


def _heading(results: Path, mean: h5py.Group) -> str:
    pairs, dt = int(mean["pairs"][...].sum()), mean["dt"][...]
    name = results.stem.encode("utf-8", "replace").decode()
    heading = f"{name}: {'ensemble of ' * (mean.attrs['method'] == ENSEMBLE)}{pairs} pair{'s' * (pairs > 1)}"
    if len(dt) > 1:
        return f"{heading} at {len(dt)} Δt from {format_time(dt[0])} to {format_time(dt[-1])}"
    return f"{heading} at Δt = {format_time(dt[0])}" if np.isfinite(dt[0]) else heading


def _panels(file: h5py.File, maps: "_Maps") -> list[Panel]:
    mean = file["mean"]
    quantity = "displacement" if maps.units == "px" else "velocity"
    counts: list[Panel] = [partial(maps.lost, mean)]
    if ((maps.masked_share > 0) & ~maps.masked).any():
        counts.append(maps.moving_mask)
    if "multi_dt" in file:
        group = file["multi_dt"]
        panels: list[Panel] = [
            partial(maps.field, _vectors(group, "{}"), "Corrected mean velocity"),
            # Apart, since the sweep may correct one component and not the other.
            *(
                partial(
                    maps.sigma,
                    group[f"sigma_{c}"][...][None],
                    f"Uncertainty of the corrected {c}",
                    name=f"σ of {c}",
                )
                for c in COMPONENTS
            ),
            *counts,
        ]
        return panels + _regression_panels(group, file.attrs.get("scale", 1.0), maps)
    if mean["pairs"][...].sum() == 1 and "instantaneous" in file:
        group = file["instantaneous"]
        panels = [partial(maps.field, _vectors(group, "{}", 0), quantity.capitalize())]
        if "sigma_u" in group:
            panels.append(partial(maps.sigma, _vectors(group, "sigma_{}", 0), "Uncertainty"))
        return panels + counts
    at = f" at {format_time(mean['dt'][-1])}" if len(mean["dt"]) > 1 else ""
    panels = [
        partial(maps.field, _vectors(mean, "{}", -1), f"Mean {quantity}{at}"),
        partial(maps.sigma, _vectors(mean, "sigma_{}", -1), f"Uncertainty of the mean{at}"),
    ]
    if "rms_sigma_u" in mean:
        panels.append(
            partial(maps.sigma, _vectors(mean, "rms_sigma_{}", -1), f"Uncertainty of one vector{at}")
        )
    return panels + counts


def _vectors(group: h5py.Group, name: str, index: Any = ...) -> Array:
    return np.stack([group[name.format(c)][index] for c in COMPONENTS]).astype(np.float64)


def _percentile(values: Array, share: float, otherwise: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.percentile(finite, share)) if finite.size and finite.any() else otherwise


class _Maps:
    """Draws quantities over the vector grid."""

    def __init__(self, mean: h5py.Group) -> None:
        metric = mean["x"].attrs["units"] == "m"
        self.x, self.y = (mean[axis][...] * (1e3 if metric else 1) for axis in "xy")
        self.length_units = "mm" if metric else "px"
        self.units = mean["u"].attrs["units"]
        steps = [float(axis[1] - axis[0]) if len(axis) > 1 else 0.0 for axis in (self.x, self.y)]
        self._steps = np.array([step or max(steps) or 1.0 for step in steps])  # x, y
        self._sides = self._steps * (len(self.x), len(self.y))
        self.aspect = self._sides[1] / self._sides[0]
        counts = {name: mean[name][...].sum(axis=0) for name in mean if name.startswith("count_")}
        self.masked_share = counts["count_masked"] / sum(counts.values())
        self.masked = self.masked_share == 1

    def moving_mask(self, axes: "Axes") -> None:
        self._map(axes, 100 * self.masked_share, "Masked", "share of pairs (%)", "Blues", (0, 100))

    def field(self, vectors: Array, title: str, axes: "Axes") -> None:
        speed = np.hypot(*vectors)
        top = _percentile(speed, 99, 1.0) or 1.0
        label = f"{'length' if self.units == 'px' else 'speed'} ({self.units})"
        self._map(axes, speed, title, label, "viridis", (min(_percentile(speed, 0.5, 0), 0.7 * top), top))
        every = np.ceil(self._sides.max() / _ARROWS / self._steps).astype(int)
        columns, rows = (
            slice((n - 1) % k // 2, None, k) for n, k in zip(speed.shape[::-1], every, strict=True)
        )
        # A few fast vectors must neither shrink the others to dots nor cross the picture.
        typical = max(_percentile(speed, 90, 1.0), top / 4)
        u, v = (vectors / np.maximum(1, speed / (1.5 * typical)))[:, rows, columns]
        spacing = (every * self._steps).min()
        style: dict[str, Any] = {"color": "white", "edgecolor": "0.1", "linewidth": 0.25, "pivot": "middle"}
        size: dict[str, Any] = {"units": "xy", "width": 0.11 * spacing, "scale": typical / (0.95 * spacing)}
        axes.quiver(self.x[columns], self.y[rows], u, v, angles="xy", scale_units="xy", **size, **style)

    def sigma(self, sigmas: Array, title: str, axes: "Axes", name: str = "σ of u and v combined") -> None:
        length = np.linalg.norm(sigmas, axis=0)
        top = max(_percentile(length, 98, 1.0), 1.5 * _percentile(length, 50, 0)) or 1.0
        self._map(axes, length, title, f"{name} ({self.units})", "magma", (0, top))

    def lost(self, mean: h5py.Group, axes: "Axes") -> None:
        valid, rejected, replaced = (
            mean[f"count_{k}"][...].sum(axis=0) for k in ("valid", "rejected", "replaced")
        )
        lost, tried = rejected + replaced, valid + rejected + replaced
        title = f"Rejected or replaced: {100 * lost.sum() / max(tried.sum(), 1):.2f} %"
        self._map(
            axes, 100 * lost / np.where(tried, tried, np.nan), title, "share of pairs (%)", "Reds", (0, 100)
        )

    def _map(
        self, axes: "Axes", values: Array, title: str, label: str, colours: str, limits: tuple[float, float]
    ) -> None:
        from matplotlib import colormaps

        across, up = self._steps / 2
        extent = self.x[0] - across, self.x[-1] + across, self.y[0] - up, self.y[-1] + up
        image = axes.imshow(
            values,
            cmap=colormaps[colours].with_extremes(bad=_NO_DATA),
            clim=limits,
            origin="lower",
            interpolation="nearest",
            extent=extent,
        )
        if self.masked.any():
            cover = self.masked[..., None] * np.array(_MASKED)
            axes.imshow(cover, origin="lower", interpolation="nearest", extent=extent)
        axes.set(xlabel=f"x ({self.length_units})", ylabel=f"y ({self.length_units})", autoscale_on=False)
        axes.locator_params(nbins=5)
        _title(axes, title)
        inch = 1 / (axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi)
        bar = axes.inset_axes((1 + 0.1 * inch, 0, 0.14 * inch, 1))
        axes.figure.colorbar(
            image, cax=bar, label=label, extend="max" if (values > limits[1]).any() else "neither"
        )


def _title(axes: "Axes", title: str) -> None:
    axes.set_title(title, loc="left", size=11, y=1.0)  # a fixed y spares measuring every tick label


def _regression_panels(group: h5py.Group, scale: float, maps: _Maps) -> list[Panel]:
    """The sweep at the point whose faster component has the median uncertainty."""
    velocity = np.abs(_vectors(group, "{}"))
    if not np.isfinite(velocity).any():
        return []
    c = COMPONENTS[int(np.nanmean(velocity, axis=(1, 2)).argmax())]
    sigmas = group[f"sigma_{c}"][...]
    row, column = np.unravel_index(np.nanargmin(np.abs(sigmas - np.nanmedian(sigmas))), sigmas.shape)
    dt = group["dt"][...]
    measured, sigma = (group[name][:, row, column] for name in (f"{c}_measured", f"sigma_{c}_measured"))
    corrected, band = group[c][row, column], sigmas[row, column]
    factor, unit = (1e6, "µs") if dt[-1] < 2e-3 else (1e3, "ms")
    points: dict[str, Any] = {
        "fmt": "o",
        "color": _ORANGE,
        "markersize": 4,
        "capsize": 2,
        "label": "measured ± σ",
    }

    def finish(axes: "Axes", title: str, label: str) -> None:
        axes.set(xlabel=f"Δt ({unit})", ylabel=label)
        axes.margins(y=0.15)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.legend(
            frameon=False, loc="upper left" if title.startswith("Regr") else "upper right", fontsize=9
        )
        _title(axes, title)

    def displacement(axes: "Axes") -> None:
        pixels = measured * dt / scale
        fit, dense = regress(dt, pixels), np.linspace(dt[0], dt[-1], 50)
        line, spread = fit.line(dense), fit.sigma_line(dense)
        axes.fill_between(dense * factor, line - spread, line + spread, color=_BLUE, alpha=0.25, linewidth=0)
        axes.plot(dense * factor, line, color=_BLUE, label="regression ± σ")
        axes.errorbar(dt * factor, pixels, sigma * dt / scale, **points)
        place = f"({maps.x[column]:.4g}, {maps.y[row]:.4g}) {maps.length_units}"
        finish(axes, f"Regression at {place}", f"{c} Δt (px)")

    def speed(axes: "Axes") -> None:
        axes.axhspan(corrected - band, corrected + band, color=_BLUE, alpha=0.25, linewidth=0)
        axes.axhline(corrected, color=_BLUE, label="corrected ± σ")
        axes.errorbar(dt * factor, measured, sigma, **points)
        finish(axes, "Velocity at that point", f"{c} ({maps.units})")

    return [displacement, speed]
