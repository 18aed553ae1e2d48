"""Take longer walks through the editor than the tests do: `python -m tests.helpers.walking 5 --steps 300`."""

import argparse
import sys
import tempfile
import traceback
from pathlib import Path

from tests.helpers.browsing import chromium

from .actions import walk


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of walks")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--steps", type=int, default=200, help="in each walk")
    options = parser.parse_args()

    failures = 0
    with chromium() as browser:
        for seed in range(options.first, options.first + options.count):
            folder = Path(tempfile.mkdtemp(prefix=f"walk{seed}-"))
            try:
                counts = walk(browser, folder, seed, options.steps)
                print(f"seed {seed}: {', '.join(f'{count} {what}' for what, count in counts.items())}", flush=True)
            except Exception:
                failures += 1
                print(f"seed {seed} has failed. Its files and screenshots are in {folder}.", flush=True)
                traceback.print_exc()
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
