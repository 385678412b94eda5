"""The grid above the homes: its lines, its limits and its power flow."""
