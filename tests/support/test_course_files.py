"""A copy of the course on a disk that fills up."""

import pytest

import ppls_nb as ppls

resource = pytest.importorskip("resource")


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def test_a_full_disk_leaves_only_whole_files(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(OSError):
            ppls.copy_course(tmp_path / "full")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    ppls.copy_course(tmp_path / "whole")
    assert contents(tmp_path / "full").items() < contents(tmp_path / "whole").items()
