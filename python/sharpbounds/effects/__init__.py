"""The effects that users ask about. Each owns its quantity, words, columns and cautions."""
