"""The search: its methods, the driver that runs one, and the stages that make up a whole run."""
