"""The Block base class and the general blocks, one family a file."""
