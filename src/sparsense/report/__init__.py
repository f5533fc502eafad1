"""Tables, verdicts and plots for people."""
