"""Special functions, Newton's method, ranks and correlation matrices. Private."""
