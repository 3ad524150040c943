"""Doppler processing of the kept samples, at the fusion center."""
