"""Debian's kernel under QEMU, running this machine's own files. See docs/development.md."""
