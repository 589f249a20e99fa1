"""The public networks that the topohub package ships, by the name `topohub:GROUP/NAME`."""

from importlib.util import find_spec
from pathlib import Path

from wanplan.formats.files import File
from wanplan.formats.tables.names import nearest
from wanplan.model.errors import InputError

PREFIX = "topohub:"


def open_topohub(origin: str) -> File:
    """The group may be left out where only one has the name."""
    package = find_spec("topohub")
    assert package is not None and package.origin is not None
    folder, name = Path(package.origin).with_name("data"), origin.removeprefix(PREFIX)
    keys = sorted(file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json"))
    for fold in (str, str.casefold):
        matches = [key for key in keys if fold(name) in (fold(key), fold(key.partition("/")[2]))]
        if len(matches) == 1:
            return File(origin, "text", (folder / f"{matches[0]}.json").read_bytes())
    hint = f"It could be {' or '.join(matches)}. " if matches else nearest(name, keys)
    raise InputError(f"topohub has no one network {name!r}. {hint}Names look like topohub:sndlib/polska.")
