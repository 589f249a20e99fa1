"""The routing table: EdgeCross's ForestBitmap, with its routes and their attributes."""
