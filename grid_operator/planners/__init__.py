"""The ways in which the operator decides a step, and the problems that they solve."""
