"""The cache of compiled kernels."""

import pytest
from numba.core.codegen import JITCPUCodegen

from tailrace.util.jit import compiled


@pytest.fixture
def loads(tmp_path):
    """Run a kernel as a new process would, and say whether it came from the cache."""
    (source := tmp_path / "kernel.py").write_text("def twice(x):\n    return 2 * x\n")

    def run(number=1):
        names = {"__name__": __name__}
        exec(compile(source.read_text(), str(source), "exec"), names)
        kernel = compiled(names["twice"])
        assert kernel(number) == 2 * number
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize("kept", [0, 40])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(loads, tmp_path, suffix, kept):
    assert not loads()
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [loads(), loads()] == [False, True]


def test_no_index_is_shared_by_two_processors_or_types(loads, tmp_path, monkeypatch):
    assert [loads(1), loads(0.5), loads(1), loads(0.5)] == [False, False, True, True]
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
    assert not loads()
    assert len([*tmp_path.rglob("*.nbi")]) == 3
