"""TEDAT's data plane: a broker at each site drives Open vSwitch, and hosts shape their traffic."""
