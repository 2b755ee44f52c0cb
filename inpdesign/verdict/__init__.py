"""The final check of a written design in every engine, and proofs that no design can work."""
