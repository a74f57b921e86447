"""Tables as the user gives them, read into the arrays that a fit uses."""
