"""One split's models, applied to the rows that an answer averages over."""
