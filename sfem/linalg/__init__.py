"""Sparse linear algebra for batches of matrices that share a pattern. Samples are the last axis."""

import lazy_loader

# Problems without a mesh, and the listing of plugins, have no need of numba.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"dense": ["DenseMap", "exponential"], "products": ["SparseMap"]}
)
