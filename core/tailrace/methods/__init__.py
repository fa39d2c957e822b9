"""One module for each method of estimating a probability. `registry` lists them."""
