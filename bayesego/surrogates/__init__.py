"""Interchangeable surrogates: settings in, a posterior out."""
