"""The lists that people see. They read several tables, and write none."""
