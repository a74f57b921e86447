"""From a data set and the names of families to a fitted model, with its warnings and summary."""
