"""Varlink over Unix sockets, with the peer credentials and descriptor passing of Binder.

The `varlink` package offers neither of those, nor asyncio.
"""
