"""Read and check a line list, once, on the host."""
