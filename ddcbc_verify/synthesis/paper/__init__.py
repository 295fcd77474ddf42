"""The three methods of Samari and Lavaei's paper. docs/paper.md maps its results to these modules."""
