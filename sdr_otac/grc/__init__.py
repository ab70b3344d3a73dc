"""GNU Radio: the blocks, their Companion definitions, and the running of flowgraphs."""
