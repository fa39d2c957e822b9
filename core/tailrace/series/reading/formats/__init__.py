"""One reader for each format of file. Each gives the values in the file's own order."""
