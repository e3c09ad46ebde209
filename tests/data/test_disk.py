"""Two runs never share a folder, a kill never mixes them, and the cache looks after itself."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hhjax import InputError
from hhjax._cli import disk

HOLDER = """
import sys
from pathlib import Path
from hhjax._cli import disk

with disk.hold(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""
COMPILER = """
import jax
from hhjax._cli import disk

disk.use_cache(True)
print(jax.jit(lambda x: x * 2 + 1)(3.0))
"""


def test_a_folder_is_held_until_its_run_ends_even_by_a_kill(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="Another run"), disk.hold(tmp_path):
            pass
        with disk.hold(tmp_path, share=1):
            pass
        first.kill()
    with disk.hold(tmp_path), disk.hold(tmp_path):
        (tmp_path / disk.SUMMARY).touch()
    with pytest.raises(InputError, match="already exists"), disk.hold(tmp_path, overwrite=False):
        pass
    assert os.listdir(tmp_path) == [disk.SUMMARY]


@pytest.mark.parametrize("steps", range(6))
def test_a_stop_at_any_step_leaves_the_files_of_one_run(steps, tmp_path, monkeypatch):
    paths = [tmp_path / name for name in disk.RESULTS]
    disk.write(dict.fromkeys(paths, b"old"))
    left = iter(range(steps))

    def stopping(act):
        def step(*given, **how):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return act(*given, **how)

        return step

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stopping(Path.replace))
        patch.setattr(Path, "unlink", stopping(Path.unlink))
        disk.write(dict.fromkeys(paths, b"new"))
    assert paths[0].exists() and len({path.read_bytes() for path in paths if path.exists()}) == 1


def test_a_damaged_cache_is_repaired(tmp_path):
    def run():
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", COMPILER], env=settings, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"7.0", b"")
        return {entry: entry.read_bytes() for entry in tmp_path.glob("*-cache")}

    sound = run()
    for entry, content in sound.items():
        entry.write_bytes(content[:20])
    again = run()
    assert sound and again.keys() == sound.keys() and min(map(len, again.values())) > 100


def test_the_cache_keeps_what_was_last_used_within_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "CACHE_BYTES", 250)
    for age, name in enumerate(["a-cache", "b-cache", "c-cache", "d-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(b"x" * 100)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    disk._trim(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["a-cache", "b-cache", "notes.txt"]
