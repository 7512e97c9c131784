"""Which pairs are closest?"""
