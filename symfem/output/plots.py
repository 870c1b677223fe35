"""Still pictures of a solution: in Matplotlib axes, and as part of a page."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.drawing import inline_image
from ..base.errors import ProblemError
from ..evaluation.discrete_solution import DiscreteSolution
from ..language.options import is_sequence
from .curves import Curves, curves_in_space, curves_in_time, identity_of
from .error_panels import Errors, error_curves, error_panels
from .figures import Panel, at_round_times, heading, lay_out, spread_out, time_texts
from .panels import colour_panels, read_kind, surfaces_in_time
from .series import Quantity, quantities_of

_MOST_PANELS = 36
_MOST_ERRORS_IN_TIME = 200
_CURVES_ON_A_PAGE = 6
_TIMES_ON_A_PAGE = 4
_titles: WeakKeyDictionary[Axes, list[str | None]] = WeakKeyDictionary()


def plot_solution(
    states: DiscreteSolution,
    name: str | None,
    formula: Any,
    t: Any,
    kind: str | None,
    ax: Axes | None,
    errors_at: Callable[[list[int]], Errors],
) -> Axes:
    """What needs several panels gets a figure of them, and the first is returned."""
    if ax is not None and not isinstance(ax, Axes):
        raise ProblemError(f"ax is one pair of Matplotlib axes, not {ax!r}.")
    kind = read_kind(kind, states)
    if kind == "error":
        if formula is not None:
            raise ProblemError(
                'kind="error" draws that of the unknowns. Pick one as in solution["u"], and for a '
                "formula's error give estimate a function."
            )
        pictures = _error_pictures(states, t, errors_at)
        is_one = len(pictures) == 1
    else:
        quantities = quantities_of(states, name, formula, kind == "deformed")
        is_number = all(q.unknown in states.strong.uniform for q in quantities)
        if is_number and states.times is not None and t is None:
            pictures = [_over_time(states, quantities)]
        else:
            pictures = _pictures(states, quantities, _steps(states, t, kind), kind)
        is_one = len(quantities) == 1 and pictures[-1][1] == 0
    if ax is None:
        from matplotlib import pyplot

        return _draw_figure(pyplot.figure(), states, pictures)
    panel = pictures[0][0]
    if not isinstance(panel, Curves) and not is_one:
        raise ProblemError(
            "One ax holds one such picture. Pick one unknown and one time, or leave out ax."
        )
    _draw(_suited(ax, panel), states, pictures[0], states.title)
    return ax


def solution_html(states: DiscreteSolution, name: str | None) -> str:
    """An overview of one unknown or of all, as inline images. It leaves pyplot alone."""
    images = []
    for description, pictures in _overview(states, name):
        figure = Figure()
        _draw_figure(figure, states, pictures)
        images.append(inline_image(figure, description))
    return "\n".join(images)


def error_html(states: DiscreteSolution, errors_at: Callable[[list[int]], Errors]) -> str:
    """At the last time, or without a domain over time, as an inline image."""
    pictures, figure = _error_pictures(states, None, errors_at), Figure()
    _draw_figure(figure, states, pictures)
    return inline_image(figure, "The estimated error")


# A panel, which of its frames to show, and the time to name in its title.
_Picture = tuple[Panel, int, str | None]


def _steps(states: DiscreteSolution, t: Any, kind: str | None) -> list[int]:
    dim = states.space.dim
    if not dim and states.times is None:
        raise ProblemError("This solution depends on neither space nor time: there is no picture.")
    has_time_axis = not dim or (dim == 1 and kind == "surface")
    if t is None and has_time_axis:
        return list(range(len(states.trajectory.states)))
    steps = [states.step_at(time) for time in (t if is_sequence(t) else [t])]
    if not steps:
        raise ProblemError("t is a kept time or a list of them, not an empty list.")
    if dim > 1 and len(steps) > _MOST_PANELS:
        raise ProblemError(
            f"Each time gets a panel, and {len(steps)} are too many for a figure. "
            f"Choose at most {_MOST_PANELS}, or make a film with animate."
        )
    return sorted(set(steps)) if has_time_axis else steps


def _pictures(
    states: DiscreteSolution, quantities: list[Quantity], steps: list[int], kind: str | None
) -> list[_Picture]:
    if not states.space.dim:
        return [(curves_in_time(states, quantities, steps), 0, None)]
    if states.space.dim == 1 and kind == "surface":
        return [(panel, 0, None) for panel in surfaces_in_time(states, quantities, steps)]
    times = [""] if states.times is None else time_texts(states.times[steps].tolist())
    if states.space.dim == 1:
        return [(curves_in_space(states, quantities, steps), 0, None if times[1:] else times[0])]
    panels = [panel for q in quantities for panel in colour_panels(states, q, steps, kind)]
    return [(panel, frame, time) for panel in panels for frame, time in enumerate(times)]


def _over_time(states: DiscreteSolution, quantities: list[Quantity]) -> _Picture:
    return curves_in_time(states, quantities, [*range(len(states.trajectory.states))]), 0, None


def _error_pictures(
    states: DiscreteSolution, t: Any, errors_at: Callable[[list[int]], Errors]
) -> list[_Picture]:
    steps, dim = _steps(states, t, None), states.space.dim
    if not dim and t is None and states.times is not None:
        steps = spread_out(states.times, _MOST_ERRORS_IN_TIME)
    errors = errors_at(steps)
    times = [""] if states.times is None else time_texts(states.times[steps].tolist())
    if dim < 2:
        return [(error_curves(states, steps, errors), 0, None if times[1:] else times[0])]
    frames = zip(error_panels(states, errors), times * len(errors), strict=True)
    return [(panel, frame, time) for (panel, frame), time in frames]


def _overview(states: DiscreteSolution, name: str | None) -> Iterator[tuple[str, list[_Picture]]]:
    quantities = quantities_of(states, name, None)
    if states.space.dim and name not in states.strong.uniform:
        views = _views_of_line if states.space.dim == 1 else _views_in_colour
        yield from ((f"A plot of {q.label}", views(states, q)) for q in quantities)
    elif states.times is not None:
        yield "The solution over time", [_over_time(states, quantities)]


def _views_of_line(states: DiscreteSolution, quantity: Quantity) -> list[_Picture]:
    if "basis" in states.trajectory.stats:
        slope = f"diff({quantity.label}, {states.strong.frame.letters[0]})"
        views = [quantity], quantities_of(states, None, slope)
        return [picture for view in views for picture in _pictures(states, view, [0], None)]
    if states.times is None or len(states.times) == 1:
        return _pictures(states, [quantity], [0], None)
    surfaces = _pictures(states, [quantity], _steps(states, None, "surface"), "surface")
    steps = at_round_times(states.times, _CURVES_ON_A_PAGE)
    # A complex value has two curves for each time, which soon tangle.
    curves = _pictures(states, [quantity], steps[-1:] if surfaces[1:] else steps, None)
    return curves + surfaces[-1:]


def _views_in_colour(states: DiscreteSolution, quantity: Quantity) -> list[_Picture]:
    """Each time has a scale of its own, on which a solution that has died down still shows."""
    steps = [states.step_at()]
    if states.times is not None and states.space.dim == 2:
        steps = at_round_times(states.times, _TIMES_ON_A_PAGE)
    return [picture for step in steps for picture in _pictures(states, [quantity], [step], None)]


def _draw_figure(figure: Figure, states: DiscreteSolution, pictures: list[_Picture]) -> Axes:
    axes = lay_out(figure, [panel for panel, _, _ in pictures])
    for ax, picture in zip(axes, pictures, strict=True):
        _draw(ax, states, picture, None if axes[1:] else states.title)
    if axes[1:] and states.title:
        figure.suptitle(heading(states.title), parse_math=False)
    return axes[0]


def _draw(ax: Axes, states: DiscreteSolution, picture: _Picture, title: str | None) -> None:
    panel, frame, time = picture
    _write_title(ax, [title, identity_of(states), time])
    if isinstance(panel, Curves):
        panel.draw_all(ax)
    else:
        panel.prepare(ax)
        panel.paint(ax, frame)


def _write_title(ax: Axes, parts: list[str | None]) -> None:
    """Over earlier plots, keep just what holds for them too. A title of the user's own stays."""
    earlier = _titles.get(ax) if ax.has_data() else None
    if ax.get_title() == heading(*earlier or []):
        _titles[ax] = [part for part in parts if earlier is None or part in earlier]
        ax.set_title(heading(*_titles[ax]), parse_math=False)


def _suited(ax: Axes, panel: Panel) -> Axes:
    if (ax.name == "3d") != panel.is_3d:
        wanted = 'axes made with projection="3d"' if panel.is_3d else "plain Matplotlib axes"
        raise ProblemError(f"This picture is drawn on {wanted}, not on {ax!r}.")
    return ax
