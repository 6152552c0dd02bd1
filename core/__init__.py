"""The mathematics. No I/O, no clock, no asyncio."""
