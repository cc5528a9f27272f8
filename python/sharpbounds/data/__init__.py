"""A formula and a table become a `Sample`: one frozen set of arrays. Start at `assembly`."""
