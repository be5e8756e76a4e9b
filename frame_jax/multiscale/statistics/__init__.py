"""What a sample must share with its exemplar, a file for each statistic. See `protocol`."""
