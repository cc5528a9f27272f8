"""The studies behind the docs' figures, the designs that they draw from, and what they share."""
