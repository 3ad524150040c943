"""What the driver refuses before it contacts anything, and how a host without libiio is told."""

import errno
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from hil._errors import NodeFailure
from hil._radios.ad9361 import libraries as iio_libraries
from hil._radios.ad9361 import link as iio_link
from hil._radios.ad9361.driver import IioRadio, mute_uri
from hil._radios.ad9361.libraries import require_libraries
from tests.hil.radios.rig import emulated

CONTRACT = os.path.join(os.path.dirname(os.path.dirname(__file__)), "test_contract.py")


@pytest.fixture
def host(monkeypatch):
    """A stand-in for this host's libraries, which a test then breaks."""
    state = SimpleNamespace(
        versions={"pylibiio": "0.25", "pyadi-iio": "0.0.21"},
        modules={"iio": SimpleNamespace(version=(0, 24, "")), "adi": None, "ad9361": None},
        library="libiio.so.0",
    )

    def import_module(name):
        if isinstance(state.modules[name], BaseException):
            raise state.modules[name]
        return state.modules[name]

    monkeypatch.setattr(iio_libraries, "importlib", SimpleNamespace(import_module=import_module))
    monkeypatch.setattr(iio_libraries, "_installed", lambda name: state.versions.get(name, ""))
    monkeypatch.setattr(iio_libraries, "find_library", lambda name: state.library)
    return state


@pytest.fixture
def contacted(monkeypatch, host):
    """The URIs that reach libiio, which is replaced so that nothing is contacted."""
    uris = []

    def context(uri):
        uris.append(uri)
        raise OSError(errno.EHOSTUNREACH, "No route to host")

    monkeypatch.setitem(sys.modules, "iio", SimpleNamespace(Context=context))
    return uris


@pytest.mark.parametrize(
    "uri", ["", " ", "ip:", "ip: ", "ip::30431", "ip:[]", "ip:*", "usb:", "radio", "ip:a\n", "ip:é"]
)
def test_an_empty_or_discovery_uri_is_refused_before_libiio_sees_it(contacted, uri):
    for door in (IioRadio, mute_uri):
        with pytest.raises(NodeFailure, match="not the URI of one radio"):
            door(uri, "pluto")
    assert not contacted


@pytest.mark.parametrize("uri", ["ip:127.0.0.1:9", "ip:radio.invalid", "ip:[::1]:9", "usb:1.2.5"])
def test_an_explicit_uri_is_tried_once_and_its_failure_is_named(contacted, uri):
    with pytest.raises(NodeFailure, match="no route") as failure:
        IioRadio(uri, "pluto")
    assert str(failure.value).startswith(uri)
    assert contacted == [uri]


def test_an_unknown_model_is_refused(contacted):
    with pytest.raises(NodeFailure, match="'generic' is not one of the models"):
        IioRadio("ip:127.0.0.1:9", "generic")
    assert not contacted


@pytest.mark.iio
def test_a_port_where_no_radio_listens_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(NodeFailure, match=f"{uri}: cannot reach the radio: .*refused"):
            iio_link.connect(uri)


def test_sound_libraries_give_their_versions(host):
    assert require_libraries("fmcomms5") == "libiio 0.24, pylibiio 0.25, pyadi-iio 0.0.21"


@pytest.mark.parametrize("error", [AttributeError("undefined symbol"), TypeError(), OSError()])
@pytest.mark.parametrize(
    ("library", "told"), [(None, "libiio is missing"), ("libiio.so.1", "so.1 does not match")]
)
def test_a_missing_or_mismatched_libiio_gets_its_command(host, error, library, told):
    host.modules["iio"], host.library = error, library
    with pytest.raises(NodeFailure, match=f"{told}.*sudo apt install libiio0"):
        require_libraries()


def test_the_binding_for_libiio_1_gets_its_command(host):
    host.versions["pylibiio"] = "1.0"
    with pytest.raises(NodeFailure, match=r"pip install 'pylibiio>=0\.25,<1'"):
        require_libraries()


def test_only_an_fmcomms5_needs_libad9361(host):
    host.modules["ad9361"] = AttributeError("undefined symbol")
    require_libraries("pluto")
    with pytest.raises(NodeFailure, match=r"synchronise.*libad9361-0"):
        require_libraries("fmcomms5")


def test_ctrl_c_while_loading_the_libraries_stays_ctrl_c(host):
    host.modules["adi"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        require_libraries()


def test_importing_the_driver_loads_neither_libiio_nor_pyadi_iio():
    script = "import sys, hil._radios.ad9361.driver; print({'iio', 'adi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def run_contract(*options, **environment):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", CONTRACT, *options]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"} | environment
    return subprocess.run(command, capture_output=True, text=True, env=environment)


@pytest.mark.slow
@pytest.mark.iio
def test_a_lab_can_point_the_contract_at_its_own_radio():
    with emulated("pluto") as bench:
        ran = run_contract(f"--radio-uri={bench.uri}", "--radio-model=pluto")
        assert ran.returncode == 0, ran.stdout
        assert bench.board.chips[0].tones_db
        assert bench.dark


@pytest.mark.parametrize(("required", "outcome"), [("0", "1 skipped"), ("1", "1 error")])
def test_without_libiio_its_tests_skip_unless_it_is_required(tmp_path, required, outcome):
    (tmp_path / "iio.py").write_text("raise AttributeError('undefined symbol')")
    chosen = "names_its_model and fmcomms5"
    ran = run_contract("-k", chosen, PYTHONPATH=str(tmp_path), HIL_REQUIRE_IIO=required)
    assert outcome in ran.stdout
    assert "apt install libiio0" in ran.stdout
