"""The simulated rig, behind the same interfaces as real devices."""
