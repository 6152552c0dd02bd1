"""Margin methods: each turns an account's portfolio into a charge."""
