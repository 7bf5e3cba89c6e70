"""What a site copies and edits: settings, statements, criteria, ORU profile and report layout."""
