"""Runs small schedules in Aer, with their real measurements and corrections."""
