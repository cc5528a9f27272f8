"""What is estimated, a file each. Each estimand gives a plug-in term and its Riesz representer."""
