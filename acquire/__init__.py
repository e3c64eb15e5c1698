"""Rig and campaign files, the timing plan, the run loop, the recorder and the publisher."""
