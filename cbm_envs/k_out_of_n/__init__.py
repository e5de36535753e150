"""A system that works while k of its components do, and whose components are seen only by inspection."""
