"""What a design may build or change. Each kind of asset has a module or a package here."""
