import numba
import pytest

from ttopt_nb.scripts import Study, script_parser


@pytest.fixture
def study(tmp_path):
    """Makes a new `Study` of one folder, as each start of a script does."""

    def start(*flags, out=tmp_path):
        parsed = script_parser("x", "").parse_args(["--out", str(out), "--jobs", "1", *flags])
        return Study(parsed, "test")

    yield start
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
