"""What knows no radio: errors, arrays and kernels, the machine, units, paths, signals, phases and printing."""
