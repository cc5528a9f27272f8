"""Variables become the design matrix, at the fit and for new rows."""
