"""The methods that propose points and duals. None of them decides a status."""
