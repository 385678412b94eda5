"""The paper's planners, and the joint plan. They need plain batteries and flatness."""
