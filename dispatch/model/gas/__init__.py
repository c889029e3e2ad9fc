"""The gas network on each path of the error: flow, line pack, composition, and limits."""
