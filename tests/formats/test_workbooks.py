from datetime import datetime

import pytest
from pytest import approx

import wanplan
from tests.samples import CAPACITIES, capacities, saved, workbook
from wanplan import InputError, ReadOptions

LINKS = [
    ["Backbone"],
    [],
    ["A-end", "B-end", "Bandwidth"],
    ["Oslo", "Bergen", "10G"],
    ["Bergen", "Bodo", 2500],
]
TRAFFIC = [["From", "To", "Bandwidth"], ["Oslo", "Bodo", 3000], ["Bergen", "Oslo", 40]]
SITES = [["Site", "Latitude", "Longitude"], ["Oslo", 59.9, 10.7], ["Bergen", 60.4, 5.3], ["Bodo", 67.3, 14.4]]


def test_one_workbook_holds_links_sites_and_traffic(tmp_path):
    file = saved(tmp_path, workbook(Notes=[["Read me"]], Traffic=TRAFFIC, Links=LINKS, Sites=SITES))
    network = wanplan.read_network(file)
    assert capacities(network) == CAPACITIES
    assert network.latitude.tolist() == [59.9, 60.4, 67.3]
    assert wanplan.solve(file).carried == wanplan.solve(file, file).carried == approx(2540)


def test_sheets_that_fit_alike_must_be_named(tmp_path):
    file = saved(tmp_path, workbook(Old=LINKS[:4], New=LINKS))
    with pytest.raises(InputError, match=r"Both .*#Old and .*#New"):
        wanplan.read_network(file)
    assert capacities(wanplan.read_network(f"{file}#New")) == CAPACITIES
    with pytest.raises(InputError, match=r"no sheet 'Next'\. Name one of: Old, New"):
        wanplan.read_network(f"{file}#Next")


@pytest.mark.parametrize("decimal", [None, ","])
def test_cells_keep_their_meaning(tmp_path, decimal):
    rows = [
        ["source", "target", "capacity", "failure_probability"],
        ["NA", "01", 1.234, 1e-11],
        [7, "1e3", 5, 0],
    ]
    traffic = [["time", "source", "target", "rate"], [datetime(2026, 2, 1, 9, 5), 7, "NA", 1]]
    file, options = saved(tmp_path, workbook(Links=rows, Traffic=traffic)), ReadOptions(decimal=decimal)
    network = wanplan.read_network(file, options=options)
    assert network.nodes == ("NA", "01", "7", "1e3")
    assert (network.capacity[0], network.failure_probability[0]) == (1.234, 1e-11)
    assert wanplan.read_series(file, network, options=options).times == ("2026-02-01T09:05:00",)


def test_a_fault_is_named_with_its_sheet_and_row(tmp_path):
    with pytest.raises(InputError, match=r"#Links, row 6: capacity 'tbd'"):
        wanplan.read_network(saved(tmp_path, workbook(Links=[*LINKS, ["Oslo", "Bodo", "tbd"]])))


@pytest.mark.parametrize("cell", ["=1+1", "#REF!"])
def test_a_cell_with_no_value_is_not_passed_over_in_silence(tmp_path, cell):
    file = saved(tmp_path, workbook(Links=[*LINKS, ["Oslo", "Bodo", cell]]))
    assert "1 cells hold an error or a formula" in wanplan.read_network(file, default_capacity=1).warnings[0]
