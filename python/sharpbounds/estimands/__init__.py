"""What is estimated. Each estimand is a small frozen object that gives its `Terms`."""
