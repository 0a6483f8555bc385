"""`ledloom serve`: LED-class devices and network inputs in, frames out.

Everything runs on one asyncio loop, except what can block: each rig has a thread, and so have
its playlist and the FUSE mount.
"""
