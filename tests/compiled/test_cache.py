"""The cache of compiled code. Nothing is kept in memory, so each call stands for a new process."""

import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from jax.experimental.compilation_cache import compilation_cache

from ggjax import _jax
from ggjax._compiled import _executables, _identity, compiled, compiled_together, folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves it by XDG_CACHE_HOME")
X = np.arange(3.0)
VECTOR = jax.ShapeDtypeStruct(X.shape, X.dtype)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "ggjax" / "compiled"


def traces(key=("double",), x=X, **options):
    """Whether a function had to be traced. Either way, its answer must be right."""
    calls = []

    def double(x):
        calls.append(x)
        return {"twice": 2 * x}

    function = compiled(key, double, jax.ShapeDtypeStruct(x.shape, x.dtype), **options)
    np.testing.assert_array_equal(function(x)["twice"], 2 * x)
    return bool(calls)


def test_a_hit_skips_tracing_and_leaves_the_process_as_it_was(home):
    before = dict(jax.config.values), dict(os.environ), gc.isenabled()
    assert [traces(), traces()] == [True, False]
    assert (dict(jax.config.values), dict(os.environ), gc.isenabled()) == before
    (entry,) = home.iterdir()
    assert (home.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)


def test_whatever_could_change_the_code_is_a_miss(monkeypatch):
    single = X.astype(np.float32)
    assert traces() and traces(("other",)) and traces(x=X[:2]) and traces(x=single)
    assert traces(hasty=True)
    with jax.enable_x64(False):
        assert traces(x=single)
    with jax.threefry_partitionable(False):
        assert traces()
    for owner, name, value in [
        (jax, "__version__", "99"),
        (_identity, "_processor", lambda: ("another",)),
        (_identity, "_SOURCE", "edited"),
        (os, "environ", os.environ | {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"}),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            assert traces(), name
    assert not traces()


def test_numpyros_version_is_part_of_the_source(monkeypatch):
    assert _identity._numpyro_version() == numpyro.__version__
    monkeypatch.setattr(_identity, "_numpyro_version", lambda: "99")
    assert _identity._source() != _identity._SOURCE


def test_under_disable_jit_a_function_sees_its_numbers_and_nothing_is_stored(home):
    job = ("first",), lambda x: x.at[0].get().item(), [VECTOR], 1
    with jax.disable_jit():
        for function in (compiled(*job[:2], VECTOR), *compiled_together([job])):
            assert function(X + 5) == 5
    assert not home.exists()


def test_the_compiling_threads_have_the_callers_settings(monkeypatch):
    def settings(*_):
        return _jax.x64_enabled(), _jax.chosen_device(), _jax.chosen_mesh()

    monkeypatch.setattr(_executables, "_compile", settings)
    device = jax.devices()[0]
    mesh = jax.sharding.Mesh([device], ("rows",))
    with jax.enable_x64(False), jax.default_device(device), jax.set_mesh(mesh):
        assert compiled_together([(None, lambda: 1, [], 0)]) == [(False, device, mesh)]


def test_the_cpus_hasty_options_are_for_the_cpu_alone(monkeypatch):
    monkeypatch.setattr(_jax, "hasty_options", lambda haste: {"haste": haste})
    monkeypatch.setattr(_executables, "_compile", lambda lowered, options, path: options)
    assert compiled(None, jnp.sum, VECTOR, hasty=2) == {"haste": 2}
    monkeypatch.setattr(_executables, "_devices", lambda _: [SimpleNamespace(platform="gpu")])
    assert compiled(None, jnp.sum, VECTOR, hasty=2) == {}


def test_nothing_is_stored_once_the_source_has_changed_under_the_process(monkeypatch, home):
    monkeypatch.setattr(_identity, "_source", lambda: "upgraded")
    assert traces()
    assert not home.exists()


def test_no_key_and_the_switch_store_nothing(monkeypatch, home):
    assert traces(None)
    monkeypatch.setenv("GGJAX_CACHE", "off")
    assert traces()
    assert not home.parent.exists()
    monkeypatch.delenv("GGJAX_CACHE")
    assert traces()
    monkeypatch.setenv("GGJAX_CACHE", "0")
    assert traces()


def test_a_key_must_be_plain_data():
    with pytest.raises(TypeError, match="only strings, numbers and booleans"):
        traces(("family", (len,)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-20]),
        lambda path: folder.write(path, b"whole, but not code"),
        lambda path: path.chmod(0o666),
    ],
    ids=["empty", "cut short", "refused", "open to others"],
)
def test_a_bad_entry_is_replaced(home, damage):
    traces()
    damage(*home.iterdir())
    assert [traces(), traces()] == [True, False]


def test_a_folder_that_cannot_be_written_does_no_harm(home):
    home.parent.write_text("a file in the way")
    assert [traces(), traces()] == [True, True]


def test_the_entries_used_longest_ago_go_first(home, monkeypatch):
    monkeypatch.setattr(folder, "MAX_BYTES", 2500)
    a, b, c = (home / f"{letter * 64}.executable" for letter in "abc")
    for age, path in enumerate([a, b]):
        folder.write(path, bytes(1000))
        os.utime(path, (age, age))
    assert folder.read(a) == bytes(1000)
    folder.write(c, bytes(1000))
    assert sorted(home.iterdir()) == [a, c]


def test_pruning_deletes_only_what_ggjax_wrote(home, tmp_path):
    users = ["cohort.parquet", "model.executable", "download.partial", "notes-cache"]
    own, of_jax = [f"{'a' * 64}.executable", "tmpab_1cdef.partial"], f"jit_f-{'0' * 64}-cache"
    for place, kept in [(home, users), (tmp_path / "moved", [*users, of_jax])]:
        place.mkdir(parents=True)
        for name in [*users, *own, of_jax]:
            (place / name).write_bytes(bytes(1000))
        folder.prune(place, 3000)  # the user's files do not count against it
        assert len(list(place.iterdir())) == 7
        folder.prune(place, 0)
        assert sorted(path.name for path in place.iterdir()) == sorted(kept)


def test_readers_meet_only_whole_entries_while_others_write(home):
    contents = [bytes([n]) * 200_000 for n in range(4)]

    def write_and_read(content):
        folder.write(home / "entry", content)
        return folder.read(home / "entry")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 10)) <= set(contents)
    assert [path.name for path in home.iterdir()] == ["entry"]


def test_several_compile_together_in_order(home):
    jobs = [(("sum",), jnp.sum, [VECTOR], True), (None, jnp.max, [VECTOR], False)]
    for _ in range(2):
        assert [function(X) for function in compiled_together(jobs)] == [3, 2]
    assert len(list(home.iterdir())) == 1


def test_code_that_calls_lapack_is_not_stored(home):
    root = compiled(("root",), lambda x: jnp.linalg.cholesky(jnp.diag(x + 1)), VECTOR)
    np.testing.assert_allclose(np.diag(root(X)), np.sqrt(X + 1))
    assert not home.exists()


def test_it_follows_jaxs_cache_and_takes_no_code_from_it(tmp_path, home):
    moved = tmp_path / "moved"
    settings = {
        "jax_compilation_cache_dir": str(moved),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        assert traces(None)
        (by_jax,) = moved.glob("jit_double*")
        assert [traces(), traces()] == [True, False]
        assert list(moved.glob("jit_double*")) == [by_jax]
        assert len(list((moved / "ggjax").iterdir())) == 1
        assert not home.exists()
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()
