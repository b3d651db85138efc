"""The filters as torch modules, and what joins them to the compiled kernels and to autograd."""
