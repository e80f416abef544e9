"""A progress bar on stderr, which appears once a run has lasted half a second."""

import sys
import time
from typing import Any

DELAY = 0.5
WIDTH = 30


class Progress:
    """Uses tqdm if it is installed, which also serves notebooks."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._drawn = False
        self._bar: Any = None
        try:
            from tqdm.auto import tqdm
        except ImportError:
            return
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
        self._bar = tqdm(total=1.0, delay=DELAY, bar_format=layout, miniters=0)

    def show(self, fraction: float, text: str) -> None:
        fraction = min(max(fraction, 0.0), 1.0)
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.n = fraction
            self._bar.update(0)
        elif time.monotonic() - self._began >= DELAY:
            bar = "#" * round(WIDTH * fraction)
            print(f"\r{fraction:4.0%}|{bar:{WIDTH}}| {text:24}", end="", file=sys.stderr, flush=True)
            self._drawn = True

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._drawn:
            print(file=sys.stderr)
