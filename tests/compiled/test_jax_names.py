"""Each of JAX's unstable names that `_jax.py` uses. A failure here says which has moved."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxlib import xla_client
from numpy.testing import assert_array_equal

from ggjax import _jax
from ggjax._jax import hasty_options  # before the suite replaces it

X = np.arange(3.0)
UNSTABLE = re.compile(
    r"\bjax\.(config|core|extend|_src|experimental|interpreters|lib|__version_info__)\b"
    r"|\bfrom jax import .*\b(config|core|extend|_src|experimental|interpreters|lib)\b"
    r"|\bjaxlib\.(?!__version__)|\bfrom jaxlib\b|\bxla_[a-z]|\bSingleDeviceSharding\b"
    r"|\.(to_concrete_value|runtime_executable|client|eqns)\b"
)


def test_no_other_module_uses_an_unstable_name():
    root = Path(_jax.__file__).parent
    users = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        if UNSTABLE.search(path.read_text(encoding="utf-8"))
    }
    assert users == {"_jax.py"}


@pytest.mark.parametrize(
    ("read", "setting", "values"),
    [
        (_jax.x64_enabled, jax.enable_x64, [True, False]),
        (_jax.jit_is_disabled, jax.disable_jit, [False, True]),
        (_jax.bits_depend_on_position_alone, jax.threefry_partitionable, [True, False]),
        (_jax.chosen_device, jax.default_device, [None, "cpu", jax.devices()[0]]),
        (_jax.chosen_mesh, jax.set_mesh, [None, jax.sharding.Mesh(jax.devices()[:1], ("a",))]),
        (lambda: _jax.settings()["jax_debug_nans"], jax.debug_nans, [False, True]),
    ],
)
def test_a_setting_is_read_as_this_thread_has_it(read, setting, values):
    for value in values:
        with setting(value), ThreadPoolExecutor(1) as pool:
            assert read() == value
            assert pool.submit(read).result() == values[0]


def test_the_settings_of_the_cache():
    for name, read, value in [
        ("jax_enable_compilation_cache", _jax.cache_is_enabled, False),
        ("jax_compilation_cache_dir", _jax.cache_folder, "somewhere"),
    ]:
        before = getattr(jax.config, name)
        assert read() != value
        try:
            jax.config.update(name, value)
            assert read() == value
        finally:
            jax.config.update(name, before)
    with _jax.not_stored_by_jax():
        assert jax.config.jax_persistent_cache_min_compile_time_secs == np.inf


def test_what_is_known_of_a_value_under_each_transformation():
    seen = []

    def look(x):
        with _jax.outside_traces():
            outside = _jax.is_tracing()
        held = _jax.held_value(x)
        seen.append((_jax.is_traced(x), _jax.is_tracing(), outside, held, _jax.chosen_mesh()))
        return x

    look(2.0), jax.grad(look)(2.0), jax.eval_shape(look, 2.0), jax.eval_shape(lambda: look(2.0))
    assert seen == [
        (False, False, False, 2, None),
        (True, True, False, 2, None),
        (True, True, False, None, None),
        (False, True, False, 2, None),
    ]


def test_a_trace_replays_and_shows_the_constants_of_its_parts():
    traced = jax.make_jaxpr(lambda x: jax.jit(lambda y: y + X)(x))(X)
    assert_array_equal(_jax.replay(traced.jaxpr, traced.consts, 2 * X)[0], 3 * X)
    constants = [*traced.consts, *_jax.inner_constants(traced.jaxpr)]
    assert any(np.array_equal(each, X) for each in constants)


@pytest.mark.parametrize("haste", [1, 2])
def test_xla_knows_the_hasty_options_and_their_code_survives_a_pickle(haste):
    code = jax.jit(lambda x: x + 1).lower(X).compile(hasty_options(haste))
    stored, device = pickle.dumps(_jax.serialised(code)), jax.devices()[0]
    assert_array_equal(_jax.deserialised(*pickle.loads(stored), beside=device)(X), X + 1)
    assert "cpu" in _jax.runtime_version(device)
    assert not hasty_options(0)


def test_one_kernel_stays_a_single_call():
    def looping(x):
        return jax.lax.fori_loop(0, x[1].astype(int) + 1, lambda _, y: 2 * y + 1, x)

    code = jax.jit(_jax.as_one_kernel(looping)).lower(np.arange(1000.0)).compile()
    entry = code.as_text().partition("ENTRY")[2]
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry
    assert_array_equal(code(np.arange(1000.0)), 4 * np.arange(1000.0) + 3)


def test_only_the_older_xla_fuses_through_a_barrier():
    def barred(x):
        return jnp.sin(jax.lax.optimization_barrier(x * x + 1)) + 1

    text = jax.jit(barred).lower(X).compile().as_text()
    assert (text.count(" fusion(") == 1) == _jax.OLD_XLA


def test_code_in_the_calling_thread_is_done_when_the_call_returns():
    kind = jax.ShapeDtypeStruct((), float, sharding=_jax.in_calling_thread())
    slow = jax.jit(lambda x: jnp.sin(x * jnp.arange(500_000.0))).lower(kind).compile()
    assert slow(np.ones(())).is_ready()
    assert kind.sharding.device_set.isdisjoint(jax.devices())


def test_the_quick_transfer_gives_what_device_put_does():
    assert _jax._quickest_put() is not jax.device_put
    for array in (X, np.array(2, np.float32), np.ones((2, 3), bool)):
        ours, theirs = _jax.on_first_device(array), jax.device_put(array)
        assert (jax.typeof(ours), ours.sharding) == (jax.typeof(theirs), theirs.sharding)
        assert not ours.committed
        assert_array_equal(ours, array)


def test_the_public_ways_serve_when_the_quick_ones_are_gone(monkeypatch):
    monkeypatch.delattr(xla_client, "batched_device_put")
    monkeypatch.delattr(xla_client, "make_cpu_client")
    assert _jax._quickest_put.__wrapped__() is jax.device_put
    assert _jax.in_calling_thread.__wrapped__() is None


def test_one_process_gathers_its_own_array():
    assert_array_equal(_jax.from_every_process(X), [X], strict=True)


def test_a_keys_bits_are_the_hash_of_their_position():
    kind = _jax.kind_of_key((2, 3), lambda halves, width, shape: halves[0] ^ halves[1])

    @jax.jit
    def both(words):
        halves = _jax.threefry(words, np.uint32([[0, 0, 0], [4, 5, 6]]))
        ours = jax.random.bits(jax.random.wrap_key_data(halves, impl=kind), (3,), "uint32")
        return ours, jax.random.bits(words, (9,), "uint32")[4:7]

    assert_array_equal(*both(np.uint32([1, 2])))
