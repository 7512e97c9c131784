"""How is a table read on the workers of a cluster, so that no process holds all its rows?"""
