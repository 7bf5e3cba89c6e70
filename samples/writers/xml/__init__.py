"""Writers of the XML formats."""
