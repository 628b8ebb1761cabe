"""The one way to write a file."""

import ast
import errno
import os
import re
import stat
import threading
from pathlib import Path

import pytest

from ctglm.core.writing import check_target, replacing, write_file
from tests.test_structure import MODULES

posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such links, pipes or modes")

# Modules that write by themselves, and why they may.
WRITE_BY_THEMSELVES = {
    "ctglm.core.writing": "the one way",
    "ctglm.census.partitions.scratch": "a temporary folder",
    "ctglm.census.partitions.regrouping": "a temporary folder",
    "ctglm.readers.archives": "a temporary folder",
}
ALWAYS = re.compile(
    r"write_(text|bytes)|touch|mkdir|makedirs|mk[ds]temp|\w*Temporary(File|Directory)|extractall"
    r"|copy(file|tree|2)"
)
GIVEN_A_PATH = re.compile(
    r"to_(csv|excel|parquet|stata|netcdf|pickle|json|html|latex|markdown|feather|hdf|zarr|string)"
    r"|save(fig|txt|z|z_compressed)?|tofile|ExcelWriter|new_file|write_(dta|sav|feather)"
)
OPENERS = re.compile(r"open|ZipFile|GzipFile|OSFile|FileIO")
PATHS = {"path", "path_or_buf", "buf", "fname", "file", "filename", "excel_writer"}


def name_of(node):
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "attr", None) or getattr(node, "id", "")


def is_safe(node, names):
    """Tell a buffer in memory, or what core.writing gave."""
    node = node.value if isinstance(node, ast.NamedExpr) else node
    if isinstance(node, ast.Call):
        return name_of(node) in ("BytesIO", "StringIO", "replacing", "replacing_by_name")
    return isinstance(node, ast.Name) and node.id in names


def own_writes(tree):
    """Yield the calls that write to a path."""
    safe = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.withitem) and is_safe(node.context_expr, ()):
            safe.add(name_of(node.optional_vars))
        elif isinstance(node, ast.Assign) and is_safe(node.value, ()):
            safe.add(name_of(node.targets[0]))
        elif isinstance(node, ast.arg) and name_of(node.annotation) == "BytesIO":
            safe.add(node.arg)
    ours = {
        alias.name
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ctglm")
        for alias in node.names
    }
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name, words = (
            name_of(call),
            [*call.args, *(k.value for k in call.keywords if k.arg == "mode")],
        )
        paths = [*call.args[:1], *(k.value for k in call.keywords if k.arg in PATHS)]
        paths = call.args[1:2] if name in ("write_dta", "write_sav") else paths
        modes = [x.value for x in words if isinstance(x, ast.Constant) and isinstance(x.value, str)]
        if getattr(call.func, "id", None) not in ours and (
            ALWAYS.fullmatch(name)
            or (GIVEN_A_PATH.fullmatch(name) and not all(is_safe(x, safe) for x in paths))
            or (
                OPENERS.fullmatch(name)
                and any(re.fullmatch("[rbt]*[wax+][bt+]*", x) for x in modes)
            )
        ):
            yield ast.unparse(call)


def test_nothing_else_writes_to_a_path():
    found = {k: list(own_writes(x)) for k, x in MODULES.items() if k not in WRITE_BY_THEMSELVES}
    assert {name: calls for name, calls in found.items() if calls} == {}


@pytest.mark.parametrize(
    "code",
    [
        "path.write_text(text)",
        "open(path, 'wb')",
        "path.open(mode='a')",
        "frame.to_csv(path)",
        "frame.to_csv(path_or_buf=path)",
        "figure.savefig(path)",
        "document.save(str(path))",
        "pd.ExcelWriter(path)",
        "pyreadstat.write_sav(frame, path)",
    ],
)
def test_that_check_sees_a_write(code):
    assert list(own_writes(ast.parse(code))) == [code]


@pytest.fixture
def old(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"old")
    return tmp_path / "a.csv"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt, OSError])
def test_a_failure_leaves_the_old_file_and_no_other(old, failure):
    for path in (old, old.with_name("new.csv")):
        with pytest.raises(failure), replacing(path) as file:
            file.write(b"half")
            raise failure
    assert contents(old.parent) == {"a.csv": b"old"}
    write_file(old, b"new")
    assert contents(old.parent) == {"a.csv": b"new"}


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_disk_that_cannot_sync_is_still_written_to(old, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError, match=r"^Cannot write .*a\.csv: No space") as caught:
        write_file(old, b"new")
    assert caught.value.errno == errno.ENOSPC and contents(old.parent) == {"a.csv": b"old"}
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    write_file(old, b"new")
    assert old.read_bytes() == b"new"


def test_a_file_that_excel_opens_meanwhile_is_left(old, monkeypatch):
    monkeypatch.setattr(Path, "replace", failing(errno.EACCES))
    with pytest.raises(PermissionError, match="Excel or Word has it open"):
        write_file(old, b"new")
    assert contents(old.parent) == {"a.csv": b"old"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "is a folder"),
        ("none/a.csv", "none does not exist"),
        ("a.csv/b.csv", "a.csv does not exist"),
        ("x" * 300 + ".csv", "Choose another name"),
    ],
    ids=["a folder", "no folder", "within a file", "too long"],
)
def test_impossible_names(old, name, message):
    with pytest.raises(OSError, match=message):
        check_target(old.parent / name)
    assert contents(old.parent) == {"a.csv": b"old"}


@posix
def test_links_and_permissions_are_kept(old):
    (link := old.with_name("link.csv")).symlink_to(old.name)
    old.chmod(0o640)
    owner = (12345, 12346) if os.geteuid() == 0 else (old.stat().st_uid, old.stat().st_gid)
    os.chown(old, *owner)
    with replacing(link) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o640
        file.write(b"new")
    assert link.is_symlink() and old.read_bytes() == b"new"
    assert (stat.S_IMODE(old.stat().st_mode), old.stat().st_uid, old.stat().st_gid) == (
        0o640,
        *owner,
    )


def test_a_new_file_has_the_usual_permissions(old):
    write_file(new := old.with_name("b.csv"), b"")
    assert new.stat().st_mode == old.stat().st_mode


@posix
@pytest.mark.parametrize(("locked", "message"), [("a.csv", "read-only"), (".", "another folder")])
def test_what_is_read_only_is_refused(old, monkeypatch, locked, message):
    # The folders above are closed to other users, so the file goes by its own name.
    monkeypatch.chdir(old.parent)
    monkeypatch.setattr(os.path, "realpath", lambda path: path)
    old.chmod(0o666)
    old.parent.chmod(0o777)
    Path(locked).chmod(0o555)
    user = os.geteuid()
    # Root may write anywhere.
    os.seteuid(user or 12345)
    try:
        with pytest.raises(PermissionError, match=message):
            check_target("a.csv")
    finally:
        os.seteuid(user)
        old.parent.chmod(0o700)
    assert contents(old.parent) == {"a.csv": b"old"}


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "a.csv")
    read = []
    reader = threading.Thread(target=lambda: read.append(pipe.read_bytes()), daemon=True)
    reader.start()
    check_target(pipe)
    write_file(pipe, b"new")
    reader.join()
    assert read == [b"new"] and pipe.is_fifo()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    write_file("~/a.csv", b"1")
    write_file("~a.csv", b"2")
    assert contents(home) == {"a.csv": b"1"} and (tmp_path / "~a.csv").read_bytes() == b"2"
