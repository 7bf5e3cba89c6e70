"""The life of a result: whose it is, its versions, its prior, its messages and its deletion.

A result is one recording in one patient's chart. It has one filler number and a list of versions, and it outlives its
input. Every change adds a version in one transaction. The workers then build that version's messages.
"""
