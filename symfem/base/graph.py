"""A graph of pure stages with a bounded cache."""

from __future__ import annotations

import inspect
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

from .errors import Diagnostic, ProblemError, collecting_warnings, warn

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Stage(Generic[Result]):
    """A pure function of other stages' results and of named sources, all of them hashable."""

    name: str
    inputs: tuple[Dependency, ...]
    compute: Callable[..., Result]
    keep: int


@dataclass(frozen=True, eq=False)
class Choice:
    """An input that comes from one of several stages, seen through `view`."""

    options: tuple[Dependency, ...]
    pick: Callable[[Mapping[str, Any]], int] = lambda sources: 0
    view: Callable[[Any], Any] = lambda result: result


Dependency = Stage[Any] | Choice | str
_SYMBOLIC_KEEP = 64


def stage(
    *inputs: Dependency, keep: int = _SYMBOLIC_KEEP
) -> Callable[[Callable[..., Result]], Stage[Result]]:
    """Make a function a stage of its own name. `keep` bounds how many results are cached."""

    def declare(compute: Callable[..., Result]) -> Stage[Result]:
        inspect.signature(compute).bind(*inputs)
        return Stage(compute.__name__, inputs, compute, keep)

    return declare


class Graph:
    """The pipeline of a problem and of its copies."""

    def __init__(self, stages: Callable[[], Iterable[Stage[Any]]], token: str = "") -> None:
        self._stages, self._token = stages, token or uuid.uuid4().hex
        self._caches: dict[str, OrderedDict[Hashable, tuple[Any, list[Diagnostic]]]] = {}
        self._runs: dict[str, int] = {}
        self._books = threading.Lock()
        self._deriving = threading.RLock()
        self._trunk: Graph | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_graph, (self._stages, self._token)

    def _branch(self) -> Graph:
        """For runs on the side: it shares the symbolic stages, and keeps its numbers to itself."""
        branch = Graph(self._stages, self._token)
        branch._trunk, branch._deriving = self._trunk or self, self._deriving
        return branch

    @property
    def runs(self) -> dict[str, int]:
        """How often each stage has been computed."""
        return {stage.name: self._runs.get(stage.name, 0) for stage in self._stages()}

    def mermaid(self) -> str:
        """The graph as a Mermaid flowchart, with each stage's count."""
        nodes = [f'    {name}["{name} ({count})"]' for name, count in self.runs.items()]
        edges = [f"    {a} --> {b}" for a, b in self._edges()]
        return "\n".join(["flowchart LR", *nodes, *edges, ""])

    def _edges(self) -> list[tuple[str, str]]:
        pairs = ((before.name, s.name) for s in self._stages() for before in _stages_in(s.inputs))
        return list(dict.fromkeys(pairs))

    def __repr__(self) -> str:
        return "\n".join(f"{name:<14}{count}" for name, count in self.runs.items())

    def _repr_markdown_(self) -> str:
        return f"```mermaid\n{self.mermaid()}```"

    def _get(
        self,
        wanted: Dependency,
        sources: Mapping[str, Any],
        seen: dict[Dependency, Any] | None = None,
    ) -> Any:
        seen = {} if seen is None else seen
        if isinstance(wanted, str):
            return sources[wanted]
        if isinstance(wanted, Choice):
            return wanted.view(self._get(wanted.options[wanted.pick(sources)], sources, seen))
        if wanted not in seen:
            arguments = tuple(self._get(before, sources, seen) for before in wanted.inputs)
            # Threads wait for one derivation, but compute their numbers side by side.
            lock: AbstractContextManager[Any] = (
                self._deriving if wanted.keep == _SYMBOLIC_KEEP else nullcontext()
            )
            with lock:
                keeper = self._trunk if self._trunk and wanted.keep == _SYMBOLIC_KEEP else self
                seen[wanted] = keeper._cached(wanted, arguments)
        return seen[wanted]

    def _cached(self, wanted: Stage[Result], arguments: tuple[Hashable, ...]) -> Result:
        """A result's warnings are kept with it, and given again whenever it is used."""
        with self._books:
            cache = self._caches.setdefault(wanted.name, OrderedDict())
            if found := cache.get(arguments):
                cache.move_to_end(arguments)
        if found:
            for diagnostic in found[1]:
                warn(*diagnostic)
            return found[0]
        with collecting_warnings() as messages:
            try:
                result = wanted.compute(*arguments)
            except RecursionError:
                raise ProblemError("A formula is nested too deeply to work with.") from None
            except MemoryError:
                raise ProblemError(
                    f"The {wanted.name} does not fit in memory. Use fewer cells or steps."
                ) from None
        with self._books:
            self._runs[wanted.name] = self._runs.get(wanted.name, 0) + 1
            cache[arguments] = result, messages
            while len(cache) > wanted.keep:
                cache.popitem(last=False)
        return result


def _stages_in(inputs: Iterable[Dependency]) -> Iterable[Stage[Any]]:
    for entry in inputs:
        if isinstance(entry, Choice):
            yield from _stages_in(entry.options)
        elif isinstance(entry, Stage):
            yield entry


@lru_cache(maxsize=4)
def _shared_graph(stages: Callable[[], Iterable[Stage[Any]]], token: str) -> Graph:
    """Copies that reach one process share a cache there, so that each worker derives once."""
    return Graph(stages, token)
