"""The search for master plans: a few works in an existing network that has many load cases."""
