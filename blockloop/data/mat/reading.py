"""The variables of a .mat file of version 5 or later."""

import struct
import zlib

from ...errors import DataError, shorten
from .contents import MISFITS, Allowance, MatValue
from .version5 import read_version5
from .version73 import read_version73


def read_variables(content: bytes, allowance: Allowance) -> dict[str, MatValue]:
    """Nothing in the file is executed, and no other file is read."""
    read = read_version73 if content.startswith(b"MATLAB 7.3") else read_version5
    try:
        return read(content, allowance)
    except (*MISFITS, OSError, RuntimeError, struct.error, zlib.error) as error:
        raise DataError(
            f"the .mat file is damaged ({shorten(str(error), 100)[1:-1]}). Save or copy it again."
        ) from None
