"""The `iio` marker, and the options that point the radio contract at a real radio."""

import functools
import os

import pytest

from hil._errors import NodeFailure


def pytest_addoption(parser):
    group = parser.getgroup("radio", "the contract suite on a real radio (see docs/lab.md)")
    group.addoption("--radio-uri", metavar="URI", help="the radio, which will transmit")
    group.addoption(
        "--radio-model",
        choices=["pluto", "pluto-2r2t", "ad9361", "fmcomms5"],
        help="what kind of radio it is",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "iio: needs libiio; skipped without it, or failed if HIL_REQUIRE_IIO=1"
    )
    uri, model = config.getoption("--radio-uri"), config.getoption("--radio-model")
    if (uri is None) != (model is None):
        raise pytest.UsageError("--radio-uri and --radio-model go together")
    if uri is not None and config.getoption("numprocesses", None):
        raise pytest.UsageError("one radio serves one process: leave out -n with --radio-uri")


@functools.cache
def _missing_libraries():
    from hil._radios.ad9361.libraries import require_libraries

    try:
        require_libraries("fmcomms5")
    except NodeFailure as failure:
        return str(failure)
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("iio") and (reason := _missing_libraries()):
        if os.environ.get("HIL_REQUIRE_IIO") == "1" or item.config.getoption("--radio-uri"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
