"""A whole run: its loop, its pace and its folder, from which it is replayed, resumed and compared."""
