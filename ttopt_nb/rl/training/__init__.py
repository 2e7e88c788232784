"""`train`: the schedule, racing, the model of returns and its proposals."""
