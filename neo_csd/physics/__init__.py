"""Source kernels, bases and solvers on bare SI floats."""
