"""The simulated vehicle, modem and servers, and the scenarios. A unit never imports this."""
