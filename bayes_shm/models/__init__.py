"""Model specifications and their fits; the public names are exported by `bayes_shm` itself."""
