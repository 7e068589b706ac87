import sys

import pytest

from nftpetsc.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["nftpetsc", *map(str, words)])
        try:
            main()
            found = 0
        except SystemExit as ending:
            found = ending.code
        text = "".join(capsys.readouterr())
        assert found == status, text
        return text

    monkeypatch.chdir(tmp_path)
    return call
