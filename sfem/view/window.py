"""A window with a choice of layer and a slider over its frames, and moving modes."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from sfem.view.layers import Layers
from sfem.view.panels import Panel, arrangement
from sfem.view.scenes import add_panel, aim, quiet

_SIZE, _PHASES, _MILLISECONDS = (1200, 800), 24, 50
_SLIDER = {"style": "modern", "color": "#3b6ea5"}


class Window:
    """The arrow keys do as the sliders do: up and down choose the layer, and left and right the frame."""

    def __init__(self, layers: Layers, first: str) -> None:
        self._layers, self._names, self._frame, self._phases = layers, list(layers), 0, itertools.count()
        self._layer, self._sliders, self._actors = self._names.index(first), dict[str, Any](), list[Any]()
        self.plotter = plotter = pyvista.Plotter(window_size=list(_SIZE))
        plotter.set_background("white")
        self._draw()
        aim(plotter, self._grid, self._flat, _SIZE[0], _SIZE[1], margins=300)
        for name, left in (("field", 0.05), ("frame", 0.55)):
            self._sliders[name] = plotter.add_slider_widget(
                lambda value, name=name: self._slid(name, value),
                [0, 1],
                value=0,
                title=name,
                pointa=(left, 0.88),
                pointb=(left + 0.4, 0.88),
                title_height=0.02,
                **_SLIDER,
            ).GetRepresentation()
            self._sliders[name].ShowSliderLabelOff()
        for key, moves in {"Down": (1, 0), "Up": (-1, 0), "Right": (0, 1), "Left": (0, -1)}.items():
            plotter.clear_events_for_key(key)
            plotter.add_key_event(key, lambda moves=moves: self.choose(self._layer + moves[0], self._frame + moves[1]))
        self._label()

    @property
    def _frames(self) -> list[Panel]:
        return self._layers[self._names[self._layer]]

    def _slid(self, name: str, share: float) -> None:
        if len(self._sliders) == 2:
            layer = round(share * (len(self._names) - 1)) if name == "field" else self._layer
            self.choose(layer, round(share * (len(self._frames) - 1)) if name == "frame" else self._frame)

    def choose(self, layer: int, frame: int) -> None:
        self._layer = layer % len(self._names)
        self._frame = int(np.clip(frame, 0, len(self._frames) - 1))
        self._draw()
        self._label()
        self.plotter.render()

    def _draw(self) -> None:
        for title in list(self.plotter.scalar_bars.keys()):
            self.plotter.remove_scalar_bar(title, render=False)
        self.plotter.remove_actor(self._actors, reset_camera=False, render=False)
        self._panel, before = self._frames[self._frame], set(self.plotter.actors)
        self._flat = arrangement([self._panel])[2]
        self._grid = add_panel(self.plotter, self._panel, 0, self._flat, _SIZE[1])
        self._actors = [own for name, own in self.plotter.actors.items() if name not in before]

    def _label(self) -> None:
        for name, at, count in (("field", self._layer, len(self._names)), ("frame", self._frame, len(self._frames))):
            self._sliders[name].SetValue(at / max(count - 1, 1))
            self._sliders[name].SetTitleText(self._names[at] if name == "field" else f"{at + 1} of {count}")
        self.plotter.title = f"sfem: {self._panel.title}"
        self.plotter.render_window.SetWindowName(self.plotter.title)

    def _tick(self, _: int) -> None:
        _swing(self._grid, self._panel, next(self._phases))

    def open(self) -> Any:
        with quiet():
            moves = any(own.motion is not None for frames in self._layers.values() for own in frames)
            if moves and not self.plotter.off_screen:
                self.plotter.iren.initialize()
                self.plotter.add_timer_event(1 << 30, _MILLISECONDS, self._tick)
            self.plotter.show(title=self.plotter.title)
        return self.plotter


def _swing(grid: Any, panel: Panel, phase: int) -> None:
    if panel.motion is not None:
        grid.points = panel.grid.points + panel.motion * (np.cos(2 * np.pi * phase / _PHASES) - 1)


def save_animation(frames: list[Panel], path: Path) -> Any:
    """One period of a mode, or else the frames one after another, as a GIF."""
    from PIL import Image

    swings, images = len(frames) == 1 and frames[0].motion is not None, list[Any]()
    with quiet():
        plotter, flat = pyvista.Plotter(off_screen=True, window_size=[800, 560]), arrangement(frames)[2]
        plotter.set_background("white")
        for panel in frames:
            plotter.clear_actors()
            grid = add_panel(plotter, panel, len(images), flat, 560)
            aim(plotter, frames[0].grid, flat, 700, 560, margins=200)
            for phase in range(_PHASES if swings else 1):
                _swing(grid, panel, phase)
                plotter.render()
                images.append(Image.fromarray(plotter.screenshot(return_img=True)))
            for title in list(plotter.scalar_bars.keys()):
                plotter.remove_scalar_bar(title)
        plotter.close()
    images[0].save(path, save_all=True, append_images=images[1:], duration=_MILLISECONDS if swings else 700, loop=0)
    return plotter
