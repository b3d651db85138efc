"""Where compiled code is kept when the usual places cannot be written."""

import os
import tempfile

import pytest

from noisecov.kernels import compiler


@pytest.fixture
def locked_out(tmp_path, monkeypatch):
    """The package's and the home's cache folders are files, which stops root too."""
    package = tmp_path / "package"
    package.mkdir()
    for path in (package / "__pycache__", package / "step.py", tmp_path / "home"):
        path.write_text("1")
    monkeypatch.setattr(compiler, "__file__", str(package / "compiler.py"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return compiler.cache_folder.__wrapped__


def test_a_read_only_install_and_home_fall_back_on_a_private_folder(locked_out, tmp_path):
    assert locked_out().parent == tmp_path / f"noisecov-{os.getuid()}"
    assert locked_out().parent.stat().st_mode & 0o077 == 0


def test_a_folder_that_others_can_write_is_not_trusted(locked_out, tmp_path):
    shared = tmp_path / f"noisecov-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert locked_out() is None


def test_the_users_choice_comes_first(locked_out, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert locked_out().parent == tmp_path / "chosen"


def test_an_edit_to_any_kernel_file_gives_a_new_folder(locked_out, tmp_path):
    before = locked_out()
    (tmp_path / "package" / "step.py").write_text("2")
    assert locked_out() != before
