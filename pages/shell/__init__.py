"""What every page runs inside: the server, sign-in, the menu and the session's state."""
