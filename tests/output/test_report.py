import html
import itertools
import json
import os
import re
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import symfem as sf
from symfem.cli import main
from symfem.cli.running import _at_round_times
from symfem.output.figures import at_round_times, round_times
from symfem.output.graph_picture import graph_svg

TITLE = '</title><script>alert("&amp;")</script> ' + "W" * 60
PROBLEMS = {
    "rod": f"""
        title = '{TITLE}'
        equation = "u_t - (c*u_x)_x = x/c"
        domain = {{ interval = [0, 1] }}
        initial = "u = 0"
        exact = "atan(x*t)"
        given = {{ c = "1 + x^2*t^2" }}
        boundary = {{ "left, right" = "c*u_x = t" }}
        solve = {{ cells = 10, until = 1, steps = 10 }}
    """,
    "unsolved": """
        equation = "-u'' = 1"
        domain = { interval = [0, 1] }
        boundary = { left = "u = 0" }
        solve = { guess = "<img src=x>" }
    """,
}
# Chromium has no window as narrow as a phone, so the report is measured in a frame.
FRAME = """<iframe style="width: %dpx; height: 600px; border: 0" srcdoc="%s"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, root = page.documentElement;
  page.querySelectorAll("details").forEach(part => { part.open = true; });
  const widths = kind => [...page.querySelectorAll(kind)].map(e => e.getBoundingClientRect().width);
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    broken: [...page.images].filter(image => !image.naturalWidth).length,
    images: widths("#solution img"), maths: widths("math"), graphs: widths("svg.pipeline"),
  });
}</script>"""


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder, pages = tmp_path_factory.mktemp("reports"), {}
    for (name, text), status in zip(PROBLEMS.items(), (0, 2), strict=True):
        source, report = folder / f"{name}.toml", folder / f"{name}.html"
        source.write_text(text)
        assert main(["run", str(source), "-o", str(report)]) == status
        pages[name] = report.read_text(encoding="utf-8")
    return pages


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [found[attribute] for _, found in self.elements if attribute in found]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_report_needs_nothing_else(reports, name):
    page = Page(reports[name])
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.elements}
    assert not re.search(r"@import|url\(", reports[name])
    anchors = {f"#{anchor}" for anchor in page.values("id")}
    assert {"#problem", "#solution", "#verification", "#derivation", "#pipeline"} <= anchors
    for address in (*page.values("src"), *page.values("href")):
        assert address.startswith("data:") or address in anchors


def test_what_the_user_typed_stays_text(reports):
    assert Page(reports["rod"]).text.count(TITLE) == 2
    assert re.search("Not solved.*<img src=x>", Page(reports["unsolved"]).text, re.DOTALL)


def test_the_verdict_stands_at_the_top(reports):
    header = Page(reports["rod"].partition("</header>")[0])
    assert re.search(
        r"Solution at t = 1u from \S+ to 0.78\d+Error[\d.e%-]+.*VerificationPass", header.text
    )


def test_the_problem_stands_once_and_the_long_parts_are_folded(reports):
    page = reports["rod"]
    assert Page(page).text.count("with the conditions") == 1
    unfolded = Page(re.sub(r"(?s)<details>.*?</details>", "", page)).text
    assert "Integration by parts" not in unfolded and "expected" in Page(page).text
    assert "<math" in page.partition("Manufactured solution")[2][:200]


@pytest.mark.parametrize(
    ("ends", "times"),
    [((0, 1), [0, 0.2, 0.4, 0.6, 0.8, 1]), ((0, 7), [0, 2, 4, 6, 7]), ((3, -0.1), [3, 2, 1, -0.1])],
)
def test_round_times(ends, times):
    assert round_times(*ends, 6) == times


@pytest.mark.parametrize(("name", "width"), [("rod", 1100), ("rod", 340), ("unsolved", 340)])
def test_in_a_browser(reports, program, tmp_path, name, width):
    frame = tmp_path / "frame.html"
    frame.write_text(FRAME % (width, html.escape(reports[name])), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    browser = program("chromium", "chromium-browser", "google-chrome")
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", frame.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    seen = json.loads(re.search(r'<pre>(\{"overflow".*?)</pre>', dom)[1])
    assert (seen["overflow"], seen["broken"]) == (0, 0)
    assert len(seen["maths"]) > 20 and min(seen["maths"]) > 0
    assert len(seen["graphs"]) == 1 and 200 < seen["graphs"][0] <= width
    assert bool(seen["images"]) == (name == "rod")


def test_the_graph_runs_downwards_and_no_stages_overlap():
    graph = sf.Problem("u' = -u").graph
    svg = ElementTree.fromstring(graph_svg(graph.runs, graph._edges()))
    names = [text.text.split()[0] for text in svg.iterfind("{*}text")]
    sizes = ("x", "y", "width", "height")
    boxes = [[float(box.get(size)) for size in sizes] for box in svg.iterfind("{*}rect")]
    tops = {name: box[1] for name, box in zip(names, boxes, strict=True)}
    assert names == list(graph.runs)
    assert all(tops[before] < tops[after] for before, after in graph._edges())
    for (x, y, width, height), (other_x, other_y, _, _) in itertools.combinations(boxes, 2):
        assert abs(x - other_x) >= width or abs(y - other_y) >= height


def test_the_answer_comes_with_its_error_and_its_mesh(reports):
    header, _, rest = reports["rod"].partition("</header>")
    assert "estimated relative error" in Page(header).text.lower()
    assert "The estimated error" in Page(rest).values("alt")
    assert "Mesh" in Page(rest).text


def test_adaptive_steps_are_plotted_at_round_times():
    rod = sf.Problem("u_t = u_xx", domain=sf.Interval(), initial="u = cos(pi*x)")
    states = _at_round_times(rod.solve(cells=8, degree=4, until=0.3))
    steps = at_round_times(states.times, 6)
    assert states.times[steps] == pytest.approx([0, 0.1, 0.2, 0.3])
    ends = states.nodal_values("u")[steps, 0]
    assert ends == pytest.approx(np.exp(-(np.pi**2) * states.times[steps]), rel=1e-3)
