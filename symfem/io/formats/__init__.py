"""One reader for each format of mesh file. Each gives the `Contents` of a file."""
