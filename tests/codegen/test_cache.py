"""The cache builds once, heals itself, and is never needed."""

import resource

import pytest

from helpers import BRUSSELATOR, ROOT, run
from nftpetsc import InputWarning
from nftpetsc.codegen.cache import cached


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NFTPETSC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def entries(cache):
    return [path for path in cache.iterdir() if path.suffix != ".lock"]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?"])
def test_an_entry_is_built_once_and_again_when_damaged(cache, damage):
    assert cached("key", lambda: b"first") == cached("key", lambda: b"second") == b"first"
    (entry,) = entries(cache)
    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("key", lambda: b"third") == cached("key", lambda: b"fourth") == b"third"


def test_a_full_cache_warns_once_leaves_nothing_and_is_still_read(cache):
    cached("old", lambda: b"kept")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(InputWarning, match="cannot be written .File too large") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
        try:
            found = [cached(key, lambda: b"built") for key in ("new", "newer", "old")]
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == [b"built", b"built", b"kept"]
    assert len(caught) == len(entries(cache)) == 1


@pytest.mark.parametrize(
    ("model", "ranks"), [(BRUSSELATOR, 1), (ROOT / "tests/format-1/network.conf", 2)]
)
def test_a_run_goes_on_without_a_cache(cache, tmp_path, model, ranks):
    cache.write_text("a file where the folder should be")
    words = "simulate", model, "--time", 0.01, "--output", "run.h5"
    done = run(tmp_path, "-m", "nftpetsc", *words, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("warning: the cache") == 1
