"""One module or folder for each kind of asset. `registry` lists them."""
