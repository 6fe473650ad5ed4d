import importlib
import sys

from gridloop.compiled import load_compiled


def test_what_was_compiled_before_is_loaded_before_its_first_call(tmp_path, monkeypatch):
    """This leans on numba's internals, and would otherwise stop working in silence."""
    source = "from gridloop.compiled import compiled\n@compiled\ndef twice(x): return 2 * x\n"
    (tmp_path / "a_kernel.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("gridloop.compiled._kernels", [])
    assert importlib.import_module("a_kernel").twice(2.0) == 4
    del sys.modules["a_kernel"]
    fresh = importlib.import_module("a_kernel").twice
    assert not fresh.signatures
    load_compiled()
    assert (len(fresh.signatures), sum(fresh.stats.cache_hits.values())) == (1, 1)
