"""Films of a solution, with fixed axes and the time shown."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..base.errors import ProblemError
from ..base.files import PathLike, read_suffix, replacing
from ..base.progress import progress
from ..evaluation.discrete_solution import DiscreteSolution
from .curves import GrowingCurves, curves_in_space, curves_in_time, write_legend
from .figures import Panel, heading, lay_out, spread_out, time_texts
from .panels import colour_panels, read_kind
from .series import quantities_of

_MOST_FRAMES = 120
_SECONDS = 6
_SLOWEST_RATE = 3  # frames a second
_DOTS_PER_INCH = 90


def write_film(
    states: DiscreteSolution, name: str | None, path: PathLike, formula: Any, kind: str | None
) -> None:
    suffix = read_suffix(path, (".gif", ".mp4"), "A film")
    if states.times is None:
        raise ProblemError("This solution does not depend on time, so it has no film. Use plot.")
    steps = spread_out(states.times, _MOST_FRAMES)
    panels = _panels(states, name, formula, read_kind(kind, states), steps)
    titles = [heading(states.title, time) for time in time_texts(states.times[steps].tolist())]
    rate = max(round(len(steps) / _SECONDS), _SLOWEST_RATE)
    with replacing(path) as scratch, progress("Filming") as report:
        frames = _frames(panels, titles, report)
        (_write_gif if suffix == ".gif" else _write_mp4)(frames, rate, scratch)


def _panels(
    states: DiscreteSolution, name: str | None, formula: Any, kind: str | None, steps: list[int]
) -> list[Panel]:
    if kind == "error":
        raise ProblemError('The error has no film. Use plot(kind="error", t=[...]).')
    quantities = quantities_of(states, name, formula, kind == "deformed")
    if not states.space.dim:
        whole = curves_in_time(states, quantities, list(range(steps[-1] + 1)))
        return [GrowingCurves(whole, steps)]
    if states.space.dim > 1:
        return [panel for q in quantities for panel in colour_panels(states, q, steps, kind)]
    if kind:
        raise ProblemError("A surface over (x, t) shows all times at once. Leave out kind.")
    return [curves_in_space(states, quantities, steps)]


def _frames(
    panels: list[Panel], titles: list[str], report: Callable[[float], None]
) -> Iterator[Image.Image]:
    """Axes, legends and colour bars are drawn once, and each frame is painted over them."""
    figure = Figure(dpi=_DOTS_PER_INCH)
    canvas, axes = FigureCanvasAgg(figure), lay_out(figure, panels)
    for ax, panel in zip(axes, panels, strict=True):
        panel.prepare(ax)
        drawn = panel.paint(ax, 0)
        if ax.lines:
            write_legend(ax, is_moving=True)
        ax.autoscale_view()
        ax.set_autoscale_on(False)
        for artist in drawn:
            artist.remove()
    # From the left, so that the title stands still while the digits of the time change.
    title = figure.suptitle(max(titles, key=len), x=0.1, ha="left", parse_math=False, alpha=0)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame, text in enumerate(titles):
        canvas.restore_region(background)
        title.set(text=text, alpha=1)
        figure.draw_artist(title)
        for ax, panel in zip(axes, panels, strict=True):
            _paint_over(ax, panel, frame)
        report((frame + 1) / len(titles))
        pixels = canvas.buffer_rgba()
        yield Image.frombytes("RGBA", pixels.shape[1::-1], pixels.tobytes()).convert("RGB")


def _paint_over(ax: Any, panel: Panel, frame: int) -> None:
    ax.set_prop_cycle(None)
    drawn: list[Any] = panel.paint(ax, frame)
    for artist in drawn:
        if panel.is_3d:
            artist.do_3d_projection()
        ax.draw_artist(artist)
        artist.remove()


def _write_gif(frames: Iterator[Image.Image], rate: int, path: Path) -> None:
    """All frames share the first one's palette, since it shows every legend and colour bar."""
    first = next(frames)
    palette = first.quantize(255, Image.Quantize.MAXCOVERAGE)
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[colours.min(axis=1) > 248] = 255  # or Pillow rounds the white page to a grey
    palette.putpalette(colours.tobytes())
    frames = chain([first], frames)
    images = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    timing: dict[str, Any] = {"duration": 1000 / rate, "loop": 0}
    next(images).save(path, save_all=True, append_images=images, optimize=False, **timing)


def _write_mp4(frames: Iterator[Image.Image], rate: int, path: Path) -> None:
    ffmpeg = shutil.which(rcParams["animation.ffmpeg_path"])
    if ffmpeg is None:
        raise ProblemError(
            "An .mp4 film needs FFmpeg, which was not found. Install it, or write a .gif."
        )
    first = next(frames)
    command = [
        ffmpeg, "-loglevel", "error", "-f", "rawvideo", "-pix_fmt", "rgb24",
        "-s", f"{first.width}x{first.height}", "-framerate", str(rate), "-i", "pipe:",
        # Players want this colour format, and it wants even sizes.
        "-pix_fmt", "yuv420p", "-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", f"file:{path}",
    ]  # fmt: skip
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # FFmpeg has given up, and says why below
            for frame in chain([first], frames):
                process.stdin.write(frame.tobytes())
        complaint = process.communicate()[1].decode(errors="replace").strip()
    if process.returncode:
        raise ProblemError(
            f"FFmpeg could not write the film: {complaint[-300:]} A .gif needs no FFmpeg."
        )
