"""Keep tests and notebooks, and the processes that they start, from the user's fetched cases."""

import tempfile

import pytest


def pytest_configure(config: pytest.Config) -> None:
    # A fixture would be too late: some tests list the cases as they are collected.
    folder, patch = tempfile.TemporaryDirectory(prefix="feederlab-"), pytest.MonkeyPatch()
    patch.setenv("FEEDERLAB_FETCH_DIR", folder.name)
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
