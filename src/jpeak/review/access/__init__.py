"""Who may use the page: sessions, local accounts and the hospital's sign-on."""
