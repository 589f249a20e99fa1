"""Lists of node names, which say what the numbers in a file of demands stand for."""

import os
from collections import Counter

from wanplan.formats.files import open_file
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError

_MOST_BYTES = 64 << 20
_TEAVAR_HEADER = "String_node_names"


def read_hosts(path: str | os.PathLike[str], options: ReadOptions) -> list[str]:
    file = open_file(path, options, _MOST_BYTES)
    if file.kind != "text":
        raise InputError(f"{file.name} is not text. List the nodes in a text file, one a line.")
    names = [name for _, line in file.rows() if (name := line.strip()) != _TEAVAR_HEADER]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{file.name} lists {name[:80]!r} {count} times. List each node once.")
    return names
