"""An open rig, and all that takes its frames to boards, services and watchers."""
