"""Which result stands in which chart.

A result is one recording in one patient's chart. It has one filler number and a list of versions, and it outlives its
input. Every change adds a version in one transaction; the workers then build that version's messages.
"""
