"""What the command line writes to a pipe or a file is UTF-8, whatever the system's code page."""

import io
import sys

import pytest

from symfem.cli import main

TITLE = "Wärme θ"


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = f"""title = "{TITLE}"\nequation = "-u'' = 1"\ndomain.interval = [0, 1]"""
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")

    def run(words, encoding, name="stdout", target=io.BytesIO):
        stream = io.TextIOWrapper(target(), encoding)
        monkeypatch.setattr(sys, name, stream)
        main(words.split())
        stream.flush()
        return stream.buffer.getvalue()

    return run


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_exported_source_can_be_imported(written, encoding):
    source = written("export p.toml --to numpy", encoding)
    assert TITLE.encode() in source
    compile(source, "exported", "exec")


def test_documents_and_errors(written):
    assert TITLE.encode() in written("derive p.toml", "cp1252")
    assert "Wärme.toml".encode() in written("solve Wärme.toml", "cp1252", "stderr")


def test_a_terminal_keeps_its_code_page(written):
    assert "Wärme theta".encode("cp1252") in written("derive p.toml", "cp1252", target=Terminal)
