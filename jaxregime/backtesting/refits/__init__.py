"""Each model refitted from its last estimate, on windows padded to one length."""
