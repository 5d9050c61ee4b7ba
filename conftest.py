"""Keep tests and notebooks independent of the user's fetched cases, and of the calling shell."""

import signal
import tempfile

import pytest


def pytest_configure(config: pytest.Config) -> None:
    # A fixture would be too late: some tests list the cases as they are collected.
    folder, patch = tempfile.TemporaryDirectory(prefix="feederlab-"), pytest.MonkeyPatch()
    patch.setenv("FEEDERLAB_FETCH_DIR", folder.name)
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    # A shell's background job ignores interrupts, and passes that on to its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)
