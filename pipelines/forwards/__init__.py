"""Sinks that speak the languages of other programs: MQTT, OSC and ROS 2."""
