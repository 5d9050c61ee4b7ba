"""What nbval leaves out when it compares outputs. See also tests/nbval.cfg."""

import pytest


def pytest_collectstart(collector: pytest.Collector) -> None:
    # Progress lines depend on the machine's speed. nbval skips images by itself.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
