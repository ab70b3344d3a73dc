"""GNU Radio blocks and flowgraphs."""
