"""Bonds, bond options, caps and floors."""
