"""The benchmarks' own guards."""

import pytest

from helpers import ROOT, run


@pytest.mark.parametrize("name", ["dynamics", "orbits"])
def test_a_comparison_refuses_a_folder_that_is_no_checkout(tmp_path, name):
    done = run(tmp_path, ROOT / "scripts" / f"benchmark_{name}.py", "beside", tmp_path)
    assert done.returncode == 1
    assert "is not a checkout of nftpetsc" in done.stderr
