"""What every node needs of its machine: files that outlast a crash, and a log."""
