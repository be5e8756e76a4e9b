"""The two features of a discrete field: the histograms of filters, and the counts of cliques."""
