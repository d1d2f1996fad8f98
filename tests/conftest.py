"""Fixtures that all tests share."""

import os
import signal
from pathlib import Path

import pytest

# A shell's background job ignores Ctrl-C, and the tests that send one would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference files, which is not part of the project."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("COSIMLA_SHARED", beside))
    if not (folder / "models").is_dir():
        pytest.skip("the reference files are absent")
    return folder
