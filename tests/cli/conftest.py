from typing import NamedTuple

import pytest

from hhjax._cli import disk
from hhjax._cli.main import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def hhjax_command(capsys, monkeypatch, tmp_path):
    """Run a command in this process, in an empty folder, leaving JAX's cache settings alone."""
    monkeypatch.setattr(disk, "use_cache", lambda wanted: None)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
