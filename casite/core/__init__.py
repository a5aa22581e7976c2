"""What every layer shares: files, kernels, threads, memory and progress."""
