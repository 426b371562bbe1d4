"""Progress bars that show on a terminal or in a notebook, and never in a pipe."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

from jaxregime.inference.devices import in_worker


@contextlib.contextmanager
def progress(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount done so far."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    watched = watched and not in_worker()  # The batch that it is part of has the bar.
    layout = "{desc} {bar:20} {percentage:.0f}% {elapsed}"
    with tqdm(
        desc=task,
        total=total,
        disable=not watched,
        leave=False,
        bar_format=layout,
        miniters=0,
        mininterval=0.3,
    ) as bar:

        def report(done: int) -> None:
            bar.update(done - bar.n)

        yield report
