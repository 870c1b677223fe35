"""`symfem derive`, `export` and `graph`: each prints a text, or writes it to a file."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from ..base.files import write_text
from .console import Console
from .flags import flag_values
from .inputs import read_inputs


def derive(arguments: Namespace, console: Console) -> int:
    inputs = read_inputs(arguments)
    output = inputs.output(arguments.output, (".tex", ".md", ".html", ".pdf", ".txt"))
    derivation = inputs.problem.derive(**flag_values(arguments))
    if console.as_json:
        latex, markdown = derivation.latex(), derivation.markdown()
        console.record(text=str(derivation), latex=latex, markdown=markdown)
    if output:
        derivation.save(output)
        console.wrote(output)
    else:
        console.say(derivation)
    return 0


def export(arguments: Namespace, console: Console) -> int:
    from ..api.exporting import is_data_alone

    inputs = read_inputs(arguments)
    output, problem = inputs.output(arguments.output), inputs.problem
    exact = flag_values(arguments, ["exact", "within", "keep"])
    if exact or arguments.manufacture or is_data_alone(arguments.to, arguments.part):
        problem = problem.manufacture(**exact)
    source = problem.export(arguments.to, part=arguments.part, **flag_values(arguments))
    console.record(source=source)
    _deliver(source, output, console)
    return 0


def graph(arguments: Namespace, console: Console) -> int:
    from ..output.graph_picture import graph_svg

    inputs = read_inputs(arguments)
    stages = inputs.problem.graph
    texts = {".mmd": stages.mermaid(), ".md": f"{stages._repr_markdown_()}\n"}
    texts[".svg"] = graph_svg(stages.runs, stages._edges())
    console.record(runs=stages.runs, edges=stages._edges(), mermaid=stages.mermaid())
    output = inputs.output(arguments.output, texts)
    _deliver(texts[output.suffix.lower() if output else ".mmd"], output, console)
    return 0


def _deliver(text: str, output: Path | None, console: Console) -> None:
    if output:
        write_text(output, text)
        console.wrote(output)
    else:
        console.deliver(text)
