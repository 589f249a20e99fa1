"""Files, dataframes and graphs in; result files out."""
