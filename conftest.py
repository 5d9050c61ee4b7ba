"""Keep tests and notebooks independent of the user's fetched cases, and of the calling shell."""

import signal
import tempfile

import pytest

SLOW = (
    "test_sweep.py",
    "test_typing.py",
    "test_scale.py",
    "test_packaging.py",
    "_properties.py",
    "test_examples_and_links[sweeps]",
    "test_plain_papermill_runs",
    "test_the_quick_start_runs_on",
    "test_nbval_fails_on",
    "test_an_interrupted_run",
    "ten_seeds[bernal417]",
    "test_stopping_a_proof",
    "test_a_finer_staircase",
    "test_every_study_obeys",
    "test_bundled_networks_load",
    "test_published_networks",
    "test_starts.py",
    "test_site.py",
    "test_simbench_",
    "test_public_",
    "test_random_circuits",
    "test_year.py::test_a_long",
    "test_year.py::test_one_period",
)
"""Parts of the names of the tests that `make test` leaves to `make test-all`."""


def pytest_itemcollected(item: pytest.Item) -> None:
    if any(part in item.nodeid for part in SLOW):
        item.add_marker("slow")


def pytest_configure(config: pytest.Config) -> None:
    # A fixture would be too late: some tests list the cases as they are collected.
    folder, patch = tempfile.TemporaryDirectory(prefix="feederlab-"), pytest.MonkeyPatch()
    patch.setenv("FEEDERLAB_FETCH_DIR", folder.name)
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    # A shell's background job ignores interrupts, and passes that on to its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)
