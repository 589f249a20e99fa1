"""One small network, Oslo - Bergen - Bodo with 10G and 2.5G links, in every format that holds one."""

import io

import openpyxl

LINKS = "source,target,capacity\nOslo,Bergen,10000\nBergen,Bodo,2500\n"
DEMANDS = "source,target,rate\nOslo,Bodo,3000\nBergen,Oslo,40\n"

GML = """Creator "by hand"
graph [  # a comment
  node [ id 0 label "Oslo" Latitude 59.9 Longitude 10.7 graphics [ x 1 ] ]
  node [ id 1 label "Bergen" Latitude 60.4 Longitude 5.3 ]
  node [ id 2 label "Bod&#111;" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 1.0E10 ]
  edge [ source 1 target 2 capacity 2500 ]
]
"""
GRAPHML = """<?xml version="1.0"?>
<!-- by hand -->
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="c" for="edge" attr.name="capacity"><default>10G</default></key>
<graph edgedefault="undirected"><node id="Oslo"/><node id="Bergen"/><node id="Bodo"/>
<edge source="Oslo" target="Bergen"/><edge source="Bergen" target="Bodo"><data key="c">2500</data></edge>
</graph></graphml>
"""
NODE_LINK = """{"nodes": [{"id": "Oslo"}, {"id": "Bergen"}, {"id": "Bodo"}], "edges": [
{"source": "Oslo", "target": "Bergen", "capacity": 1e4},
{"source": "Bergen", "target": "Bodo", "capacity": "2.5G"}]}
"""
DOT = """/* by hand */ graph "North" {
  rankdir=LR; edge [capacity="10Gbps"]
  Oslo -- "Bergen":east  // the default
  subgraph far { Bergen -- Bodo [color=red,
     capacity=2500]; }
}
"""
REPETITA = """NODES 3
label x y
Oslo 0.0 0.0
Bergen 0.0 0.0
Bodo 0.0 0.0

EDGES 4
label src dest weight bw delay
e0 0 1 10 10000000 3000
e1 1 0 10 10000000 3000
e2 1 2 20 2500000 8000
e3 2 1 20 2500000 8000
"""
REPETITA_DEMANDS = "DEMANDS 2\nlabel src dest bw\nd0 0 2 3000000\nd1 1 0 40000\n"
PYNTM = """INTERFACES_TABLE
node_object_name\tremote_node_object_name\tname\tcost\tcapacity\tcircuit_id
Oslo\tBergen\tge-0\t10\t10000\t1
Bergen\tBodo\tge-1\t20\t2500\t2
Bergen\tOslo\tge-0\t10\t10000\t1
Bodo\tBergen\tge-0\t20\t2500\t2

NODES_TABLE
name\tlon\tlat
Oslo\t10.7\t59.9
Bergen 5.3\t60.4

DEMANDS_TABLE
source\tdest\ttraffic\tname
Oslo\tBodo\t3000\tfirst
Bergen\tOslo\t40\tsecond
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
# by hand
META (
  unit = MBITPERSEC
)
NODES (
  Oslo ( 10.7 59.9 )
  Bergen (5.3 60.4) () ()
  Bodo
)
LINKS (
  L1 ( Oslo Bergen ) 10000.00 0.00 1.50 0.00 ( 155.00 2.00 622.00 5.00 )
  L2 ( Bergen Bodo ) 2500.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Oslo Bodo ) 2 1500.00 UNLIMITED
  D2 ( Bergen Oslo ) 1 40.00 UNLIMITED
)
ADMISSIBLE_PATHS ( )
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes coordinatesType="geographical">
<node id="Oslo"><coordinates><x>10.7</x><y>59.9</y></coordinates></node><node id="Bergen"/><node id="Bodo"/>
</nodes><links>
<link id="L1"><source>Oslo</source><target>Bergen</target>
<preInstalledModule><capacity>10000.0</capacity><cost>0</cost></preInstalledModule>
<additionalModules><addModule><capacity>155</capacity></addModule><addModule><capacity>622</capacity></addModule>
</additionalModules></link>
<link id="L2"><source>Bergen</source><target>Bodo</target>
<preInstalledModule><capacity>2500.0</capacity></preInstalledModule></link>
</links></networkStructure><demands>
<demand id="D1"><source>Oslo</source><target>Bodo</target><routingUnit>2</routingUnit>
<demandValue> 1500.0 </demandValue></demand>
<demand id="D2"><source>Bergen</source><target>Oslo</target><demandValue>40</demandValue></demand>
</demands></network>
"""
TOTEM = """<domain ASID="1"><info><units><unit type="bandwidth" value="mbps"/></units></info><topology>
<nodes><node id="Oslo"><location latitude="59.9" longitude="10.7"/></node>
<node id="Bergen"/><node id="Bodo"/></nodes>
<links><link id="a"><from node="Oslo"/><to node="Bergen"/><bw>10000</bw><delay>3</delay></link>
<link id="b"><from node="Bergen"/><to node="Oslo"/><capacity value="10000"/></link>
<link id="c"><from node="Bergen"/><to node="Bodo"/><bw>2500</bw></link>
<link id="d"><from node="Bodo"/><to node="Bergen"/><bw>2500</bw></link></links></topology>
<igp><links><link id="a"><static><metric>10</metric></static></link></links></igp></domain>
"""
TOTEM_MATRIX = """<TrafficMatrixFile><info><date>2005-01-01T00:30:00</date>
<units><unit type="bandwidth" value="kbps"/></units></info><IntraTM>
<src id="Oslo"><dst id="Bodo">3000000</dst></src><src id="Bergen"><dst id="Oslo">40000.0</dst></src>
</IntraTM></TrafficMatrixFile>
"""
TEAVAR = {
    "topology.txt": "to_node   from_node   capacity   prob_failure\n"
    " 1  2  10000000  .001\n 2  1  10000000  .001\n\t2 \t3  2500000  .01\n 3  2  2500000  .01",
    "nodes.txt": "String_node_names\nOslo\nBergen\nBodo\n",
    "demand.txt": "0 0 3e6 40000 0 0 0 0 0\n",
}
SQUARE = ",Oslo,Bergen,Bodo\nOslo,-,,3000\nBergen,40,-,0\nBodo,,,-\n"

PAIRS = {
    "csv": (LINKS, DEMANDS),
    "square": (LINKS, SQUARE),
    "gml": (GML, DEMANDS),
    "graphml": (GRAPHML, DEMANDS),
    "node-link": (NODE_LINK, DEMANDS),
    "dot": (DOT, DEMANDS),
    "repetita": (REPETITA, REPETITA_DEMANDS),
    "pyntm": (PYNTM, PYNTM),
    "sndlib": (SNDLIB, SNDLIB),
    "sndlib-xml": (SNDLIB_XML, SNDLIB_XML),
    "totem": (TOTEM, TOTEM_MATRIX),
}


def saved(folder, content, name="file"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def capacities(network):
    """By source and target, for each direction."""
    arcs = network.arcs
    ends = zip(arcs.tail, arcs.head, network.capacity[arcs.link], strict=True)
    return {(network.nodes[a], network.nodes[b]): capacity for a, b, capacity in ends}


def rates(demands):
    rows = zip(demands.source, demands.target, demands.rate, strict=True)
    return {(demands.nodes[a], demands.nodes[b]): rate for a, b, rate in rows if rate}


CAPACITIES = {
    ("Oslo", "Bergen"): 1e4,
    ("Bergen", "Oslo"): 1e4,
    ("Bergen", "Bodo"): 2500,
    ("Bodo", "Bergen"): 2500,
}
RATES = {("Oslo", "Bodo"): 3000, ("Bergen", "Oslo"): 40}
