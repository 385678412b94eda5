"""The grid operator: the exchange between microgrids, Algorithm 1 and the MPC clock."""
