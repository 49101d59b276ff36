"""The values that the stages hand to each other, and what rows and gates mean."""
