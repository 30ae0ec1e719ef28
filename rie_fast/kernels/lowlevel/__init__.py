"""Every private name of Numba, and all LLVM code. tests/kernels/test_lowlevel.py checks what is assumed here."""
