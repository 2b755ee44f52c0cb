"""The search for a plan in stages: what to build, and when. See docs/stages.md."""
