"""Outbreak records: the front that they show, and models fitted to them."""
