"""The search for works (pipes to lay, duplicate or clean) in existing networks with many cases."""
