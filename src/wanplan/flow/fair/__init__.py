"""Max-min fair rates: exactly by cuts, or in steps by prices."""
