"""How is a model applied on the workers of a cluster?"""
