"""Where jobs wait for a real device: IBM's service, or another vendor's."""
