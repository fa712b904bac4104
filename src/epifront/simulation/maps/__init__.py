"""Scenarios: maps, fields, introductions and interventions."""
