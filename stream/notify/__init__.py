"""Posting call events to a webhook."""
