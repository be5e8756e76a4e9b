import errno
import os
import stat

import pytest

from frame_jax._plain.errors import InputError
from frame_jax.io.atomic import check_writable, replacing


def write(path, data=b"new"):
    with replacing(path) as file:
        file.write(data)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.bin"
    path.write_bytes(b"old")
    return path


def test_the_target_changes_only_when_the_block_ends(old):
    with replacing(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("name", ["old.bin", "new.bin"])
@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (RuntimeError(), RuntimeError),
        (OSError(errno.ENOSPC, "No space"), InputError),
        (OSError("two\nlines"), InputError),
    ],
)
def test_a_failure_changes_nothing(old, name, failure, seen):
    with pytest.raises(seen) as caught, replacing(old.parent / name) as file:
        file.write(b"half")
        raise failure
    assert "\n" not in str(caught.value)
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_the_writer_may_close_the_file(old):
    with replacing(old) as file, file:
        file.write(b"new")
    assert old.read_bytes() == b"new"


def test_old_files_keep_their_mode_and_new_ones_follow_the_umask(old):
    old.chmod(0o604)
    previous = os.umask(0o027)
    try:
        write(old)
        write(old.parent / "new.bin")
    finally:
        os.umask(previous)
    assert (mode(old), mode(old.parent / "new.bin")) == (0o604, 0o640)


@pytest.mark.parametrize("name", ["old.bin", "absent.bin"])
def test_a_link_is_followed(old, name):
    link = old.parent / "link"
    link.symlink_to(name)
    write(link)
    assert link.is_symlink()
    assert (old.parent / name).read_bytes() == b"new"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["~/é b.bin", "~draft.bin", "x" * 255], ids=lambda name: name[:12])
def test_awkward_names(tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    check_writable(name)
    assert not list(tmp_path.iterdir())
    write(name)
    assert (tmp_path / name.removeprefix("~/")).read_bytes() == b"new"


@pytest.mark.parametrize("action", [check_writable, write])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/a.bin", "folder does not exist"),
        ("two\nlines/a.bin", "folder does not exist"),
        (".", "directory"),
        ("absent/", "directory"),
        ("old.bin/a.bin", "not a folder"),
        ("old.bin", "read-only"),
        ("loop", "loop"),
        pytest.param("x" * 300, "too long", id="long"),
        ("", "not a file name"),
        (None, "give a string"),
    ],
)
def test_unwritable_paths(old, monkeypatch, action, name, cause):
    monkeypatch.chdir(old.parent)
    old.chmod(0o444)
    (old.parent / "loop").symlink_to("loop")
    with pytest.raises(InputError, match=cause) as caught:
        action(name)
    assert "\n" not in str(caught.value)
    assert sorted(each.name for each in old.parent.iterdir()) == ["loop", "old.bin"]
    assert old.read_bytes() == b"old"


@pytest.mark.skipif(os.geteuid() == 0, reason="the superuser may write to any folder")
def test_a_read_only_folder(tmp_path):
    folder = tmp_path / "locked"
    folder.mkdir(0o555)
    with pytest.raises(InputError, match="permission denied"):
        check_writable(folder / "a.bin")
