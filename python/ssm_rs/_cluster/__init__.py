"""How does a call run on the workers of a Dask cluster?"""
