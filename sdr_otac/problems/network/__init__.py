"""A PyTorch network as a problem. Only `problem` can be imported without PyTorch."""
