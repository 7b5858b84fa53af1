"""Generated tables that the package ships, and the scripts that `make banks` writes them with."""
