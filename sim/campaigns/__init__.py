"""Campaigns: scenarios against controllers, on the same days, from one file."""
