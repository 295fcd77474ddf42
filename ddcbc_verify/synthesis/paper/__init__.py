"""The three methods of Samari and Lavaei's paper. docs/reference/paper.md maps its results to these modules."""
