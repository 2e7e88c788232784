import io
import os
import stat
import zipfile

import numpy as np
import pytest
from matplotlib.figure import Figure

from ttopt_nb.support.files import (
    archive_kind,
    free_name,
    opened_archive,
    require_replaceable,
    text_kind,
    write_figure,
    write_file,
)

NOTE = text_kind("a note", "note:")


def test_only_our_own_kind_is_replaced(tmp_path):
    path = tmp_path / "new" / ("n" * 250)
    require_replaceable(path, NOTE)
    assert not path.parent.exists()
    write_file(path, b"note: 1", NOTE)
    write_file(path, b"note: 2", NOTE)
    assert path.read_bytes() == b"note: 2"
    path.write_bytes(b"a thesis")
    with pytest.raises(FileExistsError, match="is not a note"):
        write_file(path, b"note: 3", NOTE)
    assert path.read_bytes() == b"a thesis"
    assert list(path.parent.iterdir()) == [path]


def test_pipes_and_folders_are_no_place_for_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "file").touch()
    for name, cause in ("pipe", "not a note"), (".", "is a folder"), ("file/x", "Not a directory"):
        with pytest.raises(OSError, match=cause):
            require_replaceable(tmp_path / name, NOTE)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_modes_and_links_stay(tmp_path, mode):
    path, link = tmp_path / "note", tmp_path / "link"
    link.symlink_to("note")
    write_file(link, b"note: 1", NOTE)
    path.chmod(mode)
    write_file(link, b"note: 2", NOTE)
    assert link.is_symlink() and path.read_bytes() == b"note: 2"
    assert stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.parametrize("name", ["figure.png", "figure.pdf"])
def test_a_figure_replaces_ours_and_not_the_users(tmp_path, name):
    path, figure = tmp_path / name, Figure((1, 1))
    write_figure(path, figure)
    write_figure(path, figure)
    figure.savefig(path)
    with pytest.raises(FileExistsError):
        write_figure(path, figure)


def test_an_archive_is_known_by_its_version_and_its_arrays(tmp_path):
    path, kind = tmp_path / "a.npz", archive_kind("a table", "version", (1, 2), "cells")
    for fields, ours in [
        ({"version": 2, "cells": [1]}, True),
        ({"version": 3, "cells": [1]}, False),
        ({"version": 1, "data": [1]}, False),
        ({"cells": [1]}, False),
    ]:
        np.savez(path, **fields)
        assert kind.recognizes(path) == ours


def test_free_names_pass_over_files_and_broken_links(tmp_path):
    (tmp_path / "p.earlier.npz").touch()
    (tmp_path / "p.earlier2.npz").symlink_to("nowhere")
    assert free_name(tmp_path / "p.npz", "earlier") == tmp_path / "p.earlier3.npz"


@pytest.mark.parametrize(
    ("claimed", "held", "cause"), [(2**40, 8, "claims the shape"), (2**23, 2**26, "would unpack")]
)
def test_an_archive_that_asks_for_undue_memory_is_refused(tmp_path, claimed, held, cause):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (claimed,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path := tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("weights.npy", header.getvalue() + bytes(held))
    with pytest.raises(ValueError, match=cause), opened_archive(path, "policy"):
        pass
