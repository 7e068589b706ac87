"""python -m liley.spectrum: the linear spectrum of the Liley model under noise."""

import sys
from pathlib import Path

from nftpetsc.cli.main import main

if __name__ == "__main__":
    sys.argv[1:1] = "spectrum", str(Path(__file__).with_name("model.py"))
    main()
