"""`ledloom serve`: LED-class devices and network inputs in, frames out.

Everything runs on one asyncio loop, except what can block: each board has a thread, and so has
the FUSE mount.
"""
