"""What both kinds of model file need: paths, the file's bytes, and labels as text."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

PathLike = str | os.PathLike[str]
# Those that print as they came, and fit in 64 bits.
PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def path_of(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}")
    return Path(path)


def existing(path: PathLike) -> Path:
    """Raises the `OSError` that `open` would, such as `FileNotFoundError`."""
    path = path_of(path)
    path.stat()
    return path


@contextmanager
def scratch_file(content: bytes = b"") -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dasyflexa-") as folder:
        path = Path(folder, "model.npz")
        path.write_bytes(content)
        yield path


def labels_from(texts: Sequence[str]) -> NDArray[Any]:
    """A file holds labels as text. They are integers again if all of them can be."""
    if all(PLAIN_INTEGER.fullmatch(text) for text in texts):
        return np.array([int(text) for text in texts], dtype=np.int64)
    return np.array(texts, dtype=object)
