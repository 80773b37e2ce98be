import _thread
import gc
import os
import signal
import threading

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compiling is most of the suite's time, so the workers share what they compile."""
    jax.config.update("jax_traceback_in_locations_limit", 0)  # lowers faster; the code is the same
    gc.set_threshold(20_000, 20, 20)  # tracing makes many objects, and few of them are garbage
    if config.option.markexpr == "not slow" and jax.__version_info__ < (0, 11):
        # XLA's older code generator takes half the time. The slow tests use the usual one.
        flags = os.environ.get("XLA_FLAGS", "")
        if "fusion_emitters" not in flags:
            os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false"
    os.environ["JAXSAMP_CACHE_DIR"] = "off"  # never the user's own
    if hasattr(config, "cache"):
        os.environ["JAXSAMP_CACHE_DIR"] = str(config.cache.mkdir("jaxsamp"))
        folder = str(config.cache.mkdir("xla"))
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture
def key():
    """Statistical tests must pass for nearly any seed: try others with JAXSAMP_TEST_SEED."""
    return jax.random.key(int(os.environ.get("JAXSAMP_TEST_SEED", "0")))


@pytest.fixture(params=["sliced", "hashed"])
def list_kernel(request, monkeypatch):
    """Each kernel of `"edges"` in turn. Small matrices would otherwise all get the first."""

    def choose(rows, cols, kind):
        return "hashed" if kind == "undirected" else request.param

    monkeypatch.setattr("jaxsamp.margins.structure.edge_list.list_kernel", choose)
    return request.param


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes as a file, and gives its path."""

    def write(content, name="birds.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def compilations():
    """A list that grows by one each time XLA compiles."""
    events = []

    def listen(name, seconds, **details):
        if name.endswith("backend_compile_duration"):
            events.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def press_ctrl_c():
    """Call it with a delay in seconds. A test run in the background would ignore the signal."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda delay: threading.Timer(delay, _thread.interrupt_main).start()
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled kernel holds memory maps, of which a process may have only so many."""
    yield
    jax.clear_caches()
