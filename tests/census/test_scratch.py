"""The temporary folder of a roster in parts."""

import errno
import gc
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import dask.dataframe as dd
import locket
import pytest

import ctglm
from ctglm.census.partitions import scratch

RUN = """
import sys
from ctglm.census.partitions import scratch
folder, _ = scratch.make(sys.argv[1], sys)
(folder / "whole-0.arrow").write_text("people")
print(folder, flush=True)
sys.stdin.read()
"""


@pytest.fixture
def make(census, tmp_path):
    def make(shuffled=True, place=tmp_path):
        data = census.data[census.data["household"] % 10 == 0]
        data = data.sample(frac=1, random_state=0) if shuffled else data
        frame = dd.from_pandas(data.reset_index(drop=True), npartitions=2)
        with dask.config.set({"temporary-directory": str(place)}):
            return ctglm.Roster.from_long_form(frame, household="household")

    return make


def test_the_next_run_removes_the_folder_of_a_killed_one_and_no_other(make, tmp_path, monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", RUN, str(tmp_path)], **pipes) as other:
        theirs = Path(other.stdout.readline().strip())
        mine = make()
        people = mine.population().sum()
        assert (theirs / "whole-0.arrow").exists()
        other.kill()
    shutil.copytree(theirs, tmp_path / "ctglm-copy")
    (tmp_path / "ctglm-demo").mkdir()
    before = set(tmp_path.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr(platform, "node", lambda: "another computer")
        scratch.remove_abandoned(str(tmp_path))
    assert set(tmp_path.iterdir()) == before
    make(shuffled=False)
    assert set(tmp_path.iterdir()) == before - {theirs} and theirs in before
    assert mine.population().sum() == people


def test_records_that_cannot_be_removed_yet_are_removed_later(tmp_path, monkeypatch):
    def in_use(*_, **__):
        raise PermissionError

    folder, remove = scratch.make(str(tmp_path), sys)
    (folder / "whole-0.arrow").touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", in_use)
        remove()
    assert folder.exists()
    scratch.remove_abandoned(str(tmp_path))
    assert not folder.exists()


def test_a_disk_without_locks_still_serves(make, tmp_path, monkeypatch):
    def no_locks(_):
        raise OSError(errno.ENOLCK, "No locks available")

    with monkeypatch.context() as patch:
        patch.setattr(type(locket.lock_file("a")), "acquire", no_locks)
        roster = make()
    scratch.remove_abandoned(str(tmp_path))
    assert roster.population().sum() == make(shuffled=False).population().sum()
    del roster
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot move a folder that is in use")
def test_workers_that_cannot_see_the_folder(make, tmp_path):
    def elsewhere(*arguments, **options):
        place.rename(hidden := tmp_path / "hidden")
        try:
            return dask.get(*arguments, **options)
        finally:
            hidden.rename(place)

    roster = make(place=(place := tmp_path / "new"))
    before = list(place.iterdir())
    with dask.config.set(scheduler=elsewhere):
        for work in (lambda: make(place=place), roster.population):
            with pytest.raises(ValueError, match="cannot see .*workers share.*temporary-directory"):
                work()
    assert list(place.iterdir()) == before


def test_a_place_that_is_no_folder(make, tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(ValueError, match="none can be made in .*temporary-directory"):
        make(place=tmp_path / "a")
