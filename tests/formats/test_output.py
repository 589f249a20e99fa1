from pathlib import Path

import polars as pl
import pytest

import wanplan
from tests.oracle import links_of
from wanplan.formats.output import write_folder


def test_formulas_stay_text_and_read_back(tmp_path):
    rows = ("-x", "=1+1", "'=b", 5), ('q"é,', "'=b", "@c", 5)
    links = links_of(*rows, columns=("link", "source", "target", "capacity"))
    plan = wanplan.solve(links, {("=1+1", "@c"): 2})
    plan.write(tmp_path)
    assert pl.read_csv(tmp_path / "paths.csv").row(0) == ("'=1+1", "'@c", 2, "'-x|q\"é,")
    again = wanplan.solve(links, tmp_path / "pairs.csv", tunnels=tmp_path / "paths.csv")
    assert again.paths.equals(plan.paths)
    with pytest.raises(wanplan.InputError, match="replace the input"):
        again.write(tmp_path)


@pytest.mark.parametrize("failing_move", range(4))
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, monkeypatch, failing_move):
    before = {"a.json": "old a", "b.json": "old b", "notes.txt": "mine"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    rename, moves = Path.rename, iter(range(99))

    def flaky(old, new):
        if next(moves) == failing_move:
            raise OSError("disk trouble")
        return rename(old, new)

    monkeypatch.setattr(Path, "rename", flaky)
    with pytest.raises(OSError, match="disk trouble"):
        write_folder(tmp_path, {"a.json": {}, "b.json": {}})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == before
    write_folder(tmp_path, {"a.json": {}})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == before | {"a.json": "{}\n"}
