"""Films, read back frame by frame."""

import subprocess

import numpy as np
import pytest
from PIL import Image, ImageSequence

import symfem as sf


def rising(domain=None, steps=4, **arguments):
    """The solution is t."""
    problem = sf.Problem("u_t = 1", domain=domain, initial="u = 0", **arguments)
    return problem.solve(until=1, steps=steps, cells=2 if domain else None)


def frames(path):
    with Image.open(path) as film:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(film)], int)


def test_the_axes_stand_still_while_the_curve_and_the_time_move(tmp_path):
    rising(sf.Interval(), title="$ and ${").animate(tmp_path / "a.gif")
    film = frames(tmp_path / "a.gif")
    assert len(film) == 5
    heights = [np.nonzero(frame[..., 2] - frame[..., 0] > 80)[0].mean() for frame in film]
    assert np.diff(heights) == pytest.approx((heights[-1] - heights[0]) / 4, abs=1.5)
    assert heights[0] - heights[-1] > 200
    assert (film[:, 40:, :45] == film[0, 40:, :45]).all()
    assert len({frame[:25].tobytes() for frame in film}) == 5
    assert (film[:, 0, 0] == 255).all()


def test_the_true_solution_runs_alongside(tmp_path):
    rising(sf.Interval(), exact="1 - t").animate(tmp_path / "a.gif")
    first, *_, last = frames(tmp_path / "a.gif")[:, 35:-55, 100:400]
    dark_rows = [np.nonzero(frame.max(axis=2) < 130)[0].mean() for frame in (first, last)]
    assert dark_rows[1] - dark_rows[0] > 200


def test_a_long_run_is_thinned(tmp_path):
    rising(steps=1000).animate(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 120


@pytest.mark.parametrize(
    ("domain", "formula", "kind"),
    [
        (sf.Rectangle(), None, None),
        (sf.Rectangle(), "u*x", "surface"),
        (sf.Rectangle(), "[u*y, 0]", None),
        (sf.Rectangle(), "[u*y, 0]", "deformed"),
        (sf.Box(), None, None),
    ],
)
def test_films_in_colour(domain, formula, kind, tmp_path):
    rising(domain, steps=1).animate(tmp_path / "a.gif", formula, kind=kind)
    first, last = frames(tmp_path / "a.gif")[:, 40:]
    assert (first != last).any(axis=2).mean() > 0.05
    assert (first[:, -70:] == last[:, -70:]).all()


def test_mp4(program, tmp_path):
    program("ffmpeg")
    rising(sf.Interval()).animate(tmp_path / "a.mp4")
    counting = ["-v", "error", "-show_entries", "stream=nb_frames", "-of", "csv=p=0"]
    assert int(subprocess.check_output([program("ffprobe"), *counting, tmp_path / "a.mp4"])) == 5


def test_refusals_write_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    solution = rising(sf.Interval())
    for name, message in (
        ("a.mp4", r"FFmpeg.*\.gif"),
        ("a.avi", r"\.gif or \.mp4"),
        ("b/a.gif", "folder"),
    ):
        with pytest.raises(sf.ProblemError, match=message):
            solution.animate(tmp_path / name)
    with pytest.raises(sf.ProblemError, match="Leave out kind"):
        solution.animate(tmp_path / "a.gif", kind="surface")
    with pytest.raises(sf.ProblemError, match="does not depend on time"):
        sf.Problem("u = x", domain=sf.Interval()).solve().animate(tmp_path / "a.gif")
    assert not list(tmp_path.iterdir())
