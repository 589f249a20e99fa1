"""Large flows on paths of their own, each expressed as a few changed OSPF costs."""
